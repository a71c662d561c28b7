# @package _global_
# A short, equal budget for comparing the blocks of model=eigenvalue_limits.
defaults: [/experiment/training/shipped_covariance_solver, _self_]
data:
  sizes: [49, 64, 100]
  train_batches: 150
  validation_batches: 2
trainer: {max_epochs: 1}
