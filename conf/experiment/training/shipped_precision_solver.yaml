# @package _global_
# Trains the shipped precision solver.
defaults:
  - override /problem: precision
  - override /model: dual_ascent
  - override /data: dependent
data:
  sizes: [100, 128, 200, 256, 300, 360, 450]
  entries: 52000
  train_batches: 60
  validation_batches: 8
trainer:
  max_epochs: 6
  check_val_every_n_epoch: 3
model:
  optimisation: {learning_rate: 6e-3}
