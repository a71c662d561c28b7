# @package _global_
# Trains the shipped barrier solver: the covariance solver's recipe with η, on smaller problems.
defaults:
  - /experiment/training/covariance_solver
  - override /problem: barrier
  - override /model: entrywise_eta
  - _self_
data: {sizes: [64, 100, 144], entries: 20000, train_batches: 70}
