# @package _global_
title: False and found edges among ratings, yes/no items and taxa
study:
  _target_: lbo.experiments.studies.edges.false_edges
  families:
    - {family: independent}
    - {family: toeplitz, rho: 0.7}
    - {family: two_hubs}
    - {family: dense_blocks}
    - {family: causal}
    - {family: nearest_neighbours}
  shapes: [[800, 20]] # Rows and columns.
  data: [some_yes, rare_yes, floor_and_ceiling, uneven_scales, one_cut_column, mixed,
         mixed_split_forms, weighted_ratings, diary, sliders, skipped_answers, weighted_rare_yes,
         mixed_repeated_measures, deep_reads, unequal_depths, many_zeros]
  rules: [fdr]
  seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
