# @package _global_
# Trains the shipped latent solver.
defaults:
  - override /problem: latent
  - override /model: quasi_newton
  - override /data: latent
data:
  sizes: [49, 64, 81, 100]
  entries: 20000
  train_batches: 110
  validation_batches: 20
trainer: {max_epochs: 6}
