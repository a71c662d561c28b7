# @package _global_
# One setting of each family in Tables 1 to 5, at two larger sizes.
title: "Tian et al. at p of about 2000 and 4000"
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.5}, p: [2000, 4000]}
  - {problem: covariance, family: factor, parameters: {m: 3}, p: [2000, 4000]}
  - {problem: covariance, family: sparse, parameters: {q: 0.3}, p: [2000, 4000]}
  - {problem: covariance, family: block, parameters: {size: 50}, p: [2000, 4000]}
  - {problem: precision, family: banded, parameters: {width: 2}, p: [2025, 3969]}
  - {problem: precision, family: grid, p: [2025, 3969]}
solvers: [auto]
time_limit: 60
tolerances: [] # A traced solve in float64 would take longer and need more memory.
