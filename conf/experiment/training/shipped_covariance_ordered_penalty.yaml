# @package _global_
# Trains the shipped network for a covariance of ordered variables.
defaults:
  - override /problem: covariance
  - override /model: ordered_covariance
trainer:
  max_epochs: 6
data:
  penalties: null
  sizes: [12, 36, 64, 100, 144, 256, 400, 625]
  entries: 10000
  train_batches: 300
  validation_batches: 30
  source:
    families:
      - {family: toeplitz, rho: [0.0, 0.95]}
      - {family: triangular, width: [2, 60]}
      - {family: stationary, reach: [0.7, 15.0], waves: [0, 2], noise: [0.02, 1.0]}
      - {family: drifting_chain, rho: [0.0, 0.85], drift: [0.02, 0.25], cycles: [0.3, 4.0]}
      - {family: drifting_chain, rho: [0.0, 0.85], drift: [0.2, 0.8], cycles: [0.5, 15.0]}
      - {family: segments, length: [4.0, 100.0], chains: [0.0, 1.0]}
      - {family: block, size: [3, 60]}
      - {family: uneven_band, width: [1, 10], unevenness: [0.0, 1.5], margin: [0.05, 1.0]}
      - {family: factor, m: [1, 12], noise: [0.03, 2.0]}
      - {family: sparse, q: [0.05, 1.0]}
      - {family: random_graph, degree: [0.5, 8.0], margin: [0.05, 1.0]}
      - {family: sectors, groups: [3, 12], market: [0.0, 0.5]}
    n: [30, 1500]
    factors: 0.08
    heavy_tails: 0.12
    shuffled: 0.25
    unequal_variances: 0.25
    standardize: 0.0
