# @package _global_
# Trains the precision penalty of release 0.1.0, which ships as "learned-0.1".
defaults:
  - override /problem: precision
  - override /model: penalty
data:
  penalties: null
  sizes: [25, 64, 100, 144, 256, 400]
  entries: 5000
  train_batches: 250
  validation_batches: 20
  source:
    families:
      - {family: banded, width: [1, 6]}
      - {family: grid}
      - {family: random_graph, degree: [0.5, 8.0], margin: [0.05, 1.0]}
      - {family: random_graph, degree: [0.5, 8.0], margin: [0.05, 1.0]}
      - {family: hub, size: [3, 30], margin: [0.05, 1.0]}
      - {family: toeplitz, rho: [0.0, 0.9]}
      - {family: block, size: [3, 40]}
      - {family: factor, m: [1, 12], noise: [0.3, 4.0]}
      - {family: sparse, q: [0.5, 1.0]}
    n: [40, 2000]
    factors: 0.25
    heavy_tails: 0.15
    unequal_variances: 0.1
    standardize: 0.0
