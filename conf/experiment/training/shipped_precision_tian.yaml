# @package _global_
# Trains the paper's network for a precision.
defaults:
  - override /problem: precision
  - override /model: tian
  - override /data: tian
data: {validation_batches: 12}
trainer: {max_epochs: 10}
