# @package _global_
# The same comparison on the problems and horizon of the covariance solver's recipe.
defaults:
  - /experiment/training/precision_ablation
  - override /problem: covariance
  - _self_
data:
  train_batches: 70
  source: {n: [15, 250]}
model:
  optimisation: {window: 6, horizon: 12}
