# @package _global_
title: Tests of edges on each kind of table
study:
  _target_: lbo.experiments.studies.edges.false_edges
  families:
    - {family: five_hubs}
  shapes: [[500, 20], [120, 30], [48, 60]] # Rows and columns.
  data: [gaussian, precomputed, ordinal, heavy_tailed, heavy_shocks, skewed_shocks, volatile,
    lognormal_spearman, lognormal_kendall, mostly_zero_spearman, mostly_zero_kendall,
    scattered_gaps, late_starts, split_forms, skipped_questions, survey_weights, decaying_weights,
    persistent, band_passed, overlapping_sums, seasonal, drifting, repeated_measures,
    volatile_late_starts, volatile_decaying_weights, heavy_tailed_spearman, persistent_gaps,
    persistent_kendall, gaps_spearman, gaps_survey_weights]
  rules: [fdr]
  seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
