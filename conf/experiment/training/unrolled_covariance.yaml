# @package _global_
# Trains the unrolled network for a covariance. With many samples the floor seldom binds, so n is
# small.
defaults:
  - override /problem: covariance
  - override /model: entrywise
data:
  sizes: [100, 144, 196, 256]
  entries: 40000
  train_batches: 150
  source: {n: [15, 250]}
model:
  optimisation: {window: 6, horizon: 12, target: 3e-7}
