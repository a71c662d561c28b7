# @package _global_
# Trains the unrolled network for a precision. Unlike the shipped one, its stages honour a floor.
defaults:
  - override /problem: precision
  - override /model: entrywise
data:
  sizes: [64, 100, 144, 196, 256]
  entries: 24000
  train_batches: 110
model:
  optimisation: {horizon: 40, target: 3e-7}
