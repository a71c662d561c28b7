# @package _global_
title: The learned penalty beside penalties that are tuned on the truth
seeds: [0, 1, 2, 3, 4]
study:
  _target_: lbo.experiments.studies.penalty.synthetic
  cases:
    - {problem: covariance, family: toeplitz, parameters: {rho: [0.1, 0.3, 0.5, 0.7, 0.9]}, p: 1000}
    - {problem: covariance, family: block, parameters: {size: 20}, p: 1000}
    - {problem: covariance, family: factor, parameters: {m: 5}, p: 1000}
    - {problem: covariance, family: sparse, parameters: {q: 0.9}, p: 1000}
    - {problem: precision, family: banded, parameters: {width: [2, 4]}, p: 1024}
    - {problem: precision, family: grid, p: 1024}
    # Training never saw these families.
    - {problem: covariance, family: [overlapping_blocks, long_memory, segments], p: 500}
    - {problem: precision, family: [overlapping_blocks, long_memory, uneven_band_precision], p: 500}
  seeds: ${seeds}
  methods: [lasso, mcp, hand_set, learned, learned-0.1] # Also: scad, adaptive.
