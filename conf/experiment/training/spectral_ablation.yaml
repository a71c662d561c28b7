# @package _global_
# A short, equal budget for comparing the spectral network's blocks.
defaults: [/experiment/training/covariance_spectral, _self_]
data:
  sizes: [49, 64, 100]
  train_batches: 150
  validation_batches: 2
trainer: {max_epochs: 1}
