# @package _global_
# Trains the shipped barrier solver: the covariance solver's recipe, for half as long.
defaults:
  - covariance_solver
  - override /problem: barrier
  - _self_
data: {sizes: [64, 100, 144], entries: 20000, train_batches: 70}
