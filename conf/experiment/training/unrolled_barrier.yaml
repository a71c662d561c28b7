# @package _global_
# Trains the unrolled network for a barrier: unrolled_covariance with η, on smaller problems.
defaults:
  - /experiment/training/unrolled_covariance
  - override /problem: barrier
  - override /model: entrywise_eta
  - _self_
data: {sizes: [64, 100, 144], entries: 20000, train_batches: 70}
