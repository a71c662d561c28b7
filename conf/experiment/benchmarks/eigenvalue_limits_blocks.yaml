# @package _global_
# Races the runs of `lbo train experiment=eigenvalue_limits_ablation` on development cases.
title: The blocks of the covariance solver
seeds: [11, 12]
study:
  _target_: lbo.experiments.studies.learning.blocks
  runs: outputs/spectral_blocks
  seeds: ${seeds}
  cases:
    - {problem: covariance, family: toeplitz, parameters: {rho: 0.8}, p: 250, n: 50, penalty: 0.1}
    - {problem: covariance, family: factor, parameters: {m: 3}, p: 250, n: 100, penalty: 0.15}
    - {problem: covariance, family: block, parameters: {size: 25}, p: 250, n: 100, penalty: 0.07}
    - {problem: covariance, family: hub, p: 250, n: 20, penalty: 0.06}
    - {problem: covariance, family: sectors, p: 250, n: 60, penalty: 0.08}
