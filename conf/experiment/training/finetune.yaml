# @package _global_
# Tunes a shipped solver to your own matrices. Give data.source.paths, and the data.sizes and
# data.penalties.level that you will solve at. Add problem= and model= for another than the
# precision solver, and init=PATH for weights of your own.
defaults:
  - override /problem: precision
  - override /model: dual_ascent
  - override /data: files
init: shipped
data:
  penalties: {weighted: 0.0}
  sizes: [100]
  entries: 40000
  train_batches: 100
  validation_batches: 4
trainer:
  max_epochs: 3
model:
  optimisation: {learning_rate: 4e-3}
