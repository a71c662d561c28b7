# @package _global_
# Trains the shipped joint solver.
defaults:
  - override /problem: joint
  - override /model: quasi_newton
  - override /data: groups
data:
  sizes: [48, 64, 81, 100]
  entries: 36000
  train_batches: 110
  validation_batches: 10
trainer: {max_epochs: 4}
