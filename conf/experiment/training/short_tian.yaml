# @package _global_
# A short, equal budget for comparing the blocks of the paper's network, at ten stages. For a
# covariance, choose experiment=[shipped_covariance_tian,short_tian].
defaults:
  - override /model: tian
  - override /data: tian
model:
  network: {stages: 10}
  optimisation: {learning_rate: 2e-2}
data:
  sizes: [49, 64]
  entries: 10000
  train_batches: 200
  validation_batches: 2
trainer: {max_epochs: 1}
