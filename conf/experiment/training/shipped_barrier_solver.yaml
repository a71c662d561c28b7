# @package _global_
# Trains the shipped barrier solver.
defaults:
  - override /problem: barrier
  - override /model: eigenvalue_limits
  - override /loss: stage_count
data:
  sizes: [49, 64, 100, 144]
  entries: 20000
  train_batches: 200
  validation_batches: 24
  source: {n: [10, 200]}
  penalties: {level: [0.03, 0.5]}
  settings:
    tau: {range: [1e-5, 1e-2], logarithmic: true, probability: 0.5}
trainer: {max_epochs: 6}
