# @package _global_
# Trains the shipped precision penalty, on a mix that is like measured data.
defaults:
  - override /problem: precision
  - override /model: precision_penalty
  - override /loss: likelihood
data:
  penalties: null
  sizes: [16, 36, 64, 100, 144, 196, 256, 324, 441]
  entries: 5000
  train_batches: 400
  validation_batches: 30
  source:
    families:
      - {family: banded, width: [1, 6]}
      - {family: grid}
      - {family: random_graph, degree: [0.5, 8.0], margin: [0.05, 1.0]}
      - {family: random_graph, degree: [2.0, 30.0], margin: [0.05, 1.0]}
      - {family: hub, size: [3, 30], margin: [0.05, 1.0]}
      - {family: toeplitz, rho: [0.0, 0.95]}
      - {family: block, size: [3, 40]}
      - {family: factor, m: [1, 20], noise: [0.3, 6.0]}
      - {family: sparse, q: [0.0, 1.0]}
      - {family: sectors, groups: [3, 12], market: [0.02, 0.8]}
      - {family: sectors, groups: [3, 12], market: [0.02, 0.8]}
      - {family: field, dimension: [1, 3], reach: [0.05, 0.4], noise: [0.02, 0.4]}
      - {family: field, dimension: [3, 5], reach: [0.2, 0.6], noise: [0.02, 0.5]}
      - {family: field, dimension: [5, 10], reach: [0.4, 1.0], noise: [0.03, 0.6]}
      - {family: near_copies, share: [0.02, 0.5], noise: [0.02, 0.3]}
    n: [25, 2000]
    factors: 0.45
    heavy_tails: 0.3
    outliers: 0.12
    unequal_variances: 0.0
    standardize: 0.0
