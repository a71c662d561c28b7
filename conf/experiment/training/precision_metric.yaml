# @package _global_
# Trains the shipped precision solver.
defaults:
  - override /problem: precision
  - override /model: metric
  - override /data: dependent
data:
  sizes: [64, 100, 100, 128, 160, 160, 200, 256]
  entries: 52000
  train_batches: 150
  validation_batches: 10
