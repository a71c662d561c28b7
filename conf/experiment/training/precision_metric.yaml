# @package _global_
# Trains the shipped precision solver.
defaults:
  - override /problem: precision
  - override /model: metric
  - override /data: dependent
data:
  sizes: [64, 100, 128, 160, 160, 200, 256, 360]
  entries: 52000
  train_batches: 60
  validation_batches: 12
trainer:
  max_epochs: 8
  check_val_every_n_epoch: 4
model:
  optimisation: {learning_rate: 6e-3}
