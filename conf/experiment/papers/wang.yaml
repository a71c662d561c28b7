# @package _global_
title: "Tables 1 to 3 of Wang et al."
study:
  _target_: lbo.experiments.studies.wang.study
  models:
    Model 1: {family: two_block}
    Model 2: {family: spiked, rank: 3}
    Model 3: {family: spiked_two_block, rank: 3}
  sizes: [30, 100, 200]
  n: 100
  draws: 100
  methods: [sample, adaptive_thresholding, weighted_definite, poet, lorec, lq_on_truth, lq]
  exponents: [0.5] # Their Tables 5 to 7 have [0.1, 0.3, 0.5, 0.7, 0.9].
