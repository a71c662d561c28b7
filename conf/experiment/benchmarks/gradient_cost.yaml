# @package _global_
defaults: [suite, _self_]
title: The backward pass beside the solve, on the benchmark suite
study:
  _target_: lbo.experiments.studies.gradients.cost
  cases: ${cases}
  data_dir: ${data_dir}
  tol: ${tol}
  repeats: 3
