# The mix, with more of what makes a precision hard: sectors, smooth fields and near copies.
defaults: [base, _self_]
penalties:
  level: [0.012, 0.3]
  weighted: 0.1
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: toeplitz, rho: [0.3, 0.9]}
    - {family: factor, m: [1, 12], noise: [0.2, 3.0]}
    - {family: sparse, q: [0.1, 0.97]}
    - {family: block, size: [4, 30]}
    - {family: banded, width: [1, 6]}
    - {family: grid}
    - {family: random_graph, degree: [1.0, 8.0], margin: [0.03, 0.5]}
    - {family: hub, size: [5, 30], margin: [0.03, 0.5]}
    - {family: sectors, groups: [3, 12], market: [0.02, 0.3]}
    - {family: sectors, groups: [3, 12], market: [0.2, 0.8]}
    - {family: field, dimension: [1, 3], reach: [0.05, 0.4], noise: [0.02, 0.4]}
    - {family: field, dimension: [3, 5], reach: [0.2, 0.6], noise: [0.03, 0.5]}
    - {family: field, dimension: [5, 10], reach: [0.4, 1.0], noise: [0.03, 0.6]}
    - {family: near_copies, share: [0.02, 0.3], noise: [0.01, 0.3]}
  n: [20, 1200]
  factors: 0.4
  heavy_tails: 0.25
  unequal_variances: 0.2
  standardize: 0.8
