# @package _global_
title: Tests of edges on hard graphs
study:
  _target_: lbo.experiments.studies.edges.false_edges
  families:
    - {family: two_hubs}
    - {family: five_hubs}
    - {family: overlapping_blocks}
    - {family: dense_blocks}
    - {family: causal}
    - {family: second_order_chain}
    - {family: correlated_blocks}
    - {family: common_effects}
    - {family: scale_free}
    - {family: third_order_chain}
    - {family: nearest_neighbours}
    - {family: dense_random}
  shapes: [[1000, 25], [300, 60], [128, 64], [75, 60], [80, 100]] # Rows and columns.
  data: [gaussian]
  rules: [fdr]
  seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
