# @package _global_
# A short, equal training budget for comparing architectures; choose one with model=....
data:
  sizes: [49, 64, 100]
  entries: 16000
  train_batches: 100
  validation_batches: 30
trainer:
  max_epochs: 3
  check_val_every_n_epoch: 3
