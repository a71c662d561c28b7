# @package _global_
# Trains the shipped covariance solver. With many samples the floor seldom binds, so n is small.
defaults:
  - override /problem: covariance
  - override /model: eigenvalue_limits
  - override /loss: stage_count
data:
  sizes: [49, 64, 100, 144]
  entries: 20000
  train_batches: 250
  validation_batches: 24
  source: {n: [10, 200]}
  penalties: {level: [0.03, 0.5]}
  settings:
    floor: {range: [0.02, 0.7], scale: variance, probability: 0.1}
    ceiling: {range: [0.1, 0.9], scale: spectrum, probability: 0.05}
trainer: {max_epochs: 5}
