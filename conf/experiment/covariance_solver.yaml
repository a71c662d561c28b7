# @package _global_
# Trains the shipped covariance solver. With many samples the floor seldom binds, so n is small.
defaults:
  - override /problem: covariance
data:
  sizes: [64, 100, 144, 196, 256]
  entries: 30000
  train_batches: 200
  source: {n: [8, 200]}
model:
  optimisation: {window: 6, horizon: 18, target: 3e-7}
