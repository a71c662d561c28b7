# @package _global_
# Trains the shipped kronecker solver.
defaults:
  - override /problem: kronecker
  - override /model: newton
  - override /data: kronecker
data:
  sizes: [48, 64, 100, 100, 144, 200]
  entries: 20000
  train_batches: 90
  validation_batches: 12
trainer: {max_epochs: 5}
