# @package _global_
title: Problems from samples, up to 100,000 variables
study:
  _target_: lbo.experiments.studies.scale.sizes
  n: 500
  p: [1000, 3000, 10000, 30000, 100000]
  tol: 1.0e-6
  # Each penalty lies below the sample correlations of the true edges.
  cases:
    - {problem: precision, table: chain, penalty: 0.3}
    - {problem: precision, table: grid, penalty: 0.2}
