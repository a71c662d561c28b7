# @package _global_
title: "Tables 1 to 3 of Xue, Ma and Zou"
study:
  _target_: lbo.experiments.studies.xue.simulation
  models:
    Model 1: {family: triangular, width: 10}
    Model 2: {family: overlapping_blocks, size: 20}
  sizes: [100, 200, 500]
  n: 50
  draws: 100
  methods: [soft, floor, barrier]
