# @package _global_
title: Many small problems in one call
study:
  _target_: lbo.experiments.studies.throughput.batches
  sizes: [10, 30, 60]
  count: 500
  repeats: 3
