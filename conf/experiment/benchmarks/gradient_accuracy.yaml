# @package _global_
title: Gradients beside central differences, on ill-conditioned problems
seeds: [0, 1, 2]
study:
  _target_: lbo.experiments.studies.gradients.accuracy
  cases:
    - {problem: precision, family: toeplitz, parameters: {rho: 0.95}, p: 60, n: 20, penalty: 0.01}
    - {problem: precision, family: factor, parameters: {m: 3}, p: 60, n: 30, penalty: 0.01}
    - {problem: covariance, family: toeplitz, parameters: {rho: 0.95}, p: 60, n: 20, penalty: 0.05}
    - {problem: barrier, family: toeplitz, parameters: {rho: 0.95}, p: 60, n: 20, penalty: 0.05}
  seeds: ${seeds}
  tols: [1e-6, 1e-9, 1e-12]
