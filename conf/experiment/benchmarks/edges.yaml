# @package _global_
title: False and found edges, by the rule that chooses them
study:
  _target_: lbo.experiments.studies.edges.false_edges
  families:
    - {family: toeplitz, rho: 0.7}
    - {family: banded, width: 2}
    - {family: grid}
    - {family: random_graph}
    - {family: hub}
  shapes: [[1000, 25], [128, 64], [80, 100]] # Rows and columns.
  data: [gaussian, heavy_tailed, ordinal]
  rules: [fdr, ebic, stars, cv, mcp]
  seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
