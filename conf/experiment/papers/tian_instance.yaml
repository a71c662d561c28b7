# @package _global_
# For `lbo train`: the paper's network with entrywise steps, fitted to one matrix.
defaults:
  - override /data: instance
  - override /model: tian
model:
  network: {schedule: entrywise, variables: "${data.p}"}
trainer: {max_epochs: 20}
