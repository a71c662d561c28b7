# @package _global_
# The paper's experiment from nothing: train its network, and race it on the six families.
title: The network of Tian et al. beside the paper's baselines
train:
  tian:
    covariance: experiment=shipped_covariance_tian
    precision: experiment=shipped_precision_tian
train_seeds: [0, 1, 2]
# A covariance has half as many samples as variables, so that its floor binds.
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.9}, p: 400, n: 200, penalty: 0.05}
  - {problem: covariance, family: factor, parameters: {m: 5}, p: 400, n: 200}
  - {problem: covariance, family: sparse, parameters: {q: 0.9}, p: 400, n: 200}
  - {problem: covariance, family: block, parameters: {size: 20}, p: 400, n: 200, penalty: 0.04}
  - {problem: precision, family: banded, parameters: {width: [2, 4]}, p: 400}
  - {problem: precision, family: grid, p: 400}
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.9}, p: 1000, penalty: 0.05}
  - {problem: covariance, family: factor, parameters: {m: 5}, p: 1000}
  - {problem: covariance, family: sparse, parameters: {q: 0.9}, p: 1000}
  - {problem: covariance, family: block, parameters: {size: 20}, p: 1000, penalty: 0.04}
  - {problem: precision, family: banded, parameters: {width: [2, 4]}, p: 1000}
  - {problem: precision, family: grid, p: 1024}
seeds: [11]
solvers: [tian, anderson_admm, tuned_ladmm, ladmm, admm, tosa, pfbs, fista, proxgrad, spg, quic]
subject: tian
gap_after: 10
time_limit: 20
errors: false
isolate: false
