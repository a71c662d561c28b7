# @package _global_
# Trains the paper's network for a covariance. With many samples the floor seldom binds, so n is
# small. Ten stages bring most problems down to rounding.
defaults:
  - override /problem: covariance
  - override /model: tian
  - override /data: tian
model:
  network: {stages: 10}
data:
  sizes: [49, 64, 100]
  validation_batches: 12
  source: {n: [10, 200]}
  penalties: {level: [0.03, 0.45]}
  settings:
    floor: {range: [0.02, 0.7], scale: variance, probability: 0.1}
    ceiling: {range: [0.1, 0.9], scale: spectrum, probability: 0.05}
trainer: {max_epochs: 6}
