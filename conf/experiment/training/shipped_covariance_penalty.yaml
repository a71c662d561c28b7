# @package _global_
# Trains the shipped covariance penalty.
defaults:
  - override /problem: covariance
  - override /model: penalty
data:
  penalties: null
  sizes: [25, 64, 144, 256, 400, 625]
  entries: 20000
  train_batches: 300
  validation_batches: 20
  source:
    families:
      - {family: toeplitz, rho: [0.0, 0.3]}
      - {family: toeplitz, rho: [0.2, 0.95]}
      - {family: toeplitz, rho: [0.4, 0.95]}
      - {family: factor, m: [1, 12], noise: [0.03, 2.0]}
      - {family: sparse, q: [0.05, 1.0]}
      - {family: block, size: [3, 60]}
      - {family: triangular, width: [2, 60]}
      - {family: random_graph, degree: [0.5, 8.0], margin: [0.05, 1.0]}
      - {family: hub, size: [3, 30], margin: [0.05, 1.0]}
    n: [40, 2000]
    factors: 0.15
    heavy_tails: 0.1
    unequal_variances: 0.2
    standardize: 0.0
