# @package _global_
# For `lbo train`: the paper's network on the wide mix, in a few minutes. Choose problem=....
defaults:
  - override /model: tian
data:
  sizes: [49, 64, 100]
  entries: 10000
  source: {n: [15, 500]}
trainer: {max_epochs: 5}
