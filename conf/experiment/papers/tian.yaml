# @package _global_
# Every setting of Tables 1 to 5 at its smallest size.
title: "Tian et al. at p of about 1000"
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: [0.1, 0.3, 0.5, 0.7, 0.9]}, p: 1000}
  - {problem: covariance, family: factor, parameters: {m: [3, 5, 7, 9, 10]}, p: 1000}
  - {problem: covariance, family: sparse, parameters: {q: [0.1, 0.3, 0.5, 0.7, 0.9]}, p: 1000}
  - {problem: covariance, family: block, parameters: {size: [10, 20, 25, 40, 50]}, p: 1000}
  - {problem: precision, family: banded, parameters: {width: [2, 4]}, p: 1024}
  - {problem: precision, family: grid, p: 1024}
solvers: [auto, lbo, textbook_ladmm]
