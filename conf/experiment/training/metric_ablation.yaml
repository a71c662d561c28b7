# @package _global_
# A short, equal budget for comparing the metric network's blocks. Switch one off with
# model.network.controller=false, model.network.eta=false or model.network.xi=false.
defaults:
  - override /problem: precision
  - override /model: metric
  - override /data: dependent
data:
  sizes: [100, 128, 160]
  entries: 33000
  train_batches: 50
  validation_batches: 1
trainer:
  max_epochs: 1
