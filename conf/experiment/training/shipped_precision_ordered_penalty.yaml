# @package _global_
# Trains the shipped network for a precision of ordered variables.
defaults:
  - override /problem: precision
  - override /model: ordered_precision
  - override /loss: likelihood
trainer:
  max_epochs: 4
data:
  penalties: null
  sizes: [16, 36, 64, 100, 144, 196, 256, 361]
  entries: 5000
  train_batches: 250
  validation_batches: 12
  source:
    families:
      - {family: banded, width: [1, 6]}
      - {family: grid}
      - {family: toeplitz, rho: [0.0, 0.95]}
      - {family: stationary, reach: [0.7, 15.0], waves: [0, 2], noise: [0.02, 1.0]}
      - {family: drifting_chain, rho: [0.0, 0.85], drift: [0.05, 0.8], cycles: [0.5, 10.0]}
      - {family: segments, length: [4.0, 60.0], chains: [0.0, 1.0]}
      - {family: uneven_band_precision, width: [1, 10], unevenness: [0.0, 1.5], margin: [0.05, 1.0]}
      - {family: random_graph, degree: [0.5, 8.0], margin: [0.05, 1.0]}
      - {family: sectors, groups: [3, 12], market: [0.02, 0.8]}
      - {family: field, dimension: [2, 6], reach: [0.2, 0.6], noise: [0.02, 0.5]}
    n: [25, 2000]
    factors: 0.25
    heavy_tails: 0.2
    shuffled: 0.25
    unequal_variances: 0.0
    standardize: 0.0
