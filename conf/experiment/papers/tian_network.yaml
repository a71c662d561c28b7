# @package _global_
# The gap after ten stages of the weights that `checkpoint` names, beside ten steps of the others.
title: The network of Tian et al. beside LADMM
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.9}, p: 400, n: 100, penalty: 0.05}
  - {problem: covariance, family: factor, parameters: {m: 3}, p: 400}
  - {problem: covariance, family: sparse, parameters: {q: 0.5}, p: 400, n: 100}
  - {problem: precision, family: banded, parameters: {width: [2, 4]}, p: 400}
  - {problem: precision, family: grid, p: 400}
seeds: [11]
only: ${problem.kind}
solver:
  shipped: {_target_: lbo.learned.LBO, single_precision: false}
solvers: [lbo, ladmm, anderson_admm, shipped]
max_iter: 10
tol: 1e-12
errors: false
isolate: false
