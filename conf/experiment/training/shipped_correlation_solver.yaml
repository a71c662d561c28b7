# @package _global_
# Trains the shipped correlation solver.
defaults:
  - override /problem: correlation
  - override /model: newton
  - override /data: correlation
data:
  sizes: [32, 48, 64, 100, 144]
  entries: 20000
  train_batches: 100
  validation_batches: 12
trainer: {max_epochs: 5}
