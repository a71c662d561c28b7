# @package _global_
title: Ordered variables beside banding, tapering and averaging along the diagonals
seeds: [0, 1, 2]
study:
  _target_: lbo.experiments.studies.ordered.study
  cases:
    - {problem: covariance, family: toeplitz, parameters: {rho: [0.1, 0.3, 0.5, 0.7, 0.9]}, p: 1000}
    - {problem: covariance, family: drifting_chain, p: 1000}
    - {problem: covariance, family: segments, p: 1000}
    - {problem: covariance, family: uneven_band, p: 1000}
    - {problem: covariance, family: long_memory, p: 1000}
    - {problem: covariance, family: two_block, p: 1000}
    - {problem: covariance, family: overlapping_blocks, p: 1000}
    - {problem: precision, family: banded, parameters: {width: 4}, p: 1024}
    - {problem: precision, family: grid, p: 1024}
    - {problem: precision, family: overlapping_blocks, p: 1000}
  seeds: ${seeds}
  methods:
    [ordered, hand_set, local_averaging, averaging, tapering, banding, unordered, shuffled, lasso]
