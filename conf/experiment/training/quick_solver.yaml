# @package _global_
# The shipped precision architecture, trained for about a minute.
defaults:
  - override /model: dual_ascent
  - override /data: dependent
data: {sizes: [100, 128, 200], entries: 40000, train_batches: 30, validation_batches: 4}
model:
  optimisation: {learning_rate: 6e-3}
trainer: {max_epochs: 2}
