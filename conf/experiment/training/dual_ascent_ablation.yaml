# @package _global_
# A short, equal budget for comparing the blocks of dual ascent. Switch one off with
# model.network.controller=false, model.network.eta=false or model.network.xi=false.
defaults:
  - override /problem: precision
  - override /model: dual_ascent
  - override /data: dependent
data:
  sizes: [100, 128, 160]
  entries: 33000
  train_batches: 50
  validation_batches: 1
trainer:
  max_epochs: 1
