# @package _global_
# Races the runs of a sweep of `lbo train experiment=short_tian` on the paper's families.
title: The blocks of the network of Tian et al.
checkpoint: outputs/tian_blocks
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.9}, p: [100, 400], n: 50, penalty: 0.05}
  - {problem: covariance, family: factor, parameters: {m: 5}, p: [100, 400], n: 50}
  - {problem: covariance, family: block, parameters: {size: 20}, p: [100, 400], n: 50, penalty: 0.04}
  - {problem: precision, family: banded, parameters: {width: [2, 4]}, p: [100, 400]}
  - {problem: precision, family: grid, p: [100, 400]}
only: ${problem.kind}
seeds: [11]
solvers: [anderson_admm, ladmm]
gap_after: 10
errors: false
isolate: false
