# @package _global_
# The comparison of precision_ablation, on the problems and horizon of unrolled_covariance.
defaults:
  - /experiment/training/precision_ablation
  - override /problem: covariance
  - _self_
data:
  train_batches: 70
  source: {n: [15, 250]}
model:
  optimisation: {window: 6, horizon: 12}
