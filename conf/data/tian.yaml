# The paper's six families, and what makes real tables hard: strong common factors, few rows,
# sectors, smooth fields and near copies.
defaults: [base, _self_]
sizes: [49, 64, 64, 100, 100, 144, 200]
entries: 13000
penalties: {level: [0.015, 0.45], weighted: 0.1}
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: toeplitz, rho: [0.3, 0.95]}
    - {family: factor, m: [1, 12], noise: [0.03, 1.0]}
    - {family: sparse, q: [0.1, 0.97]}
    - {family: block, size: [4, 30]}
    - {family: banded, width: [1, 6]}
    - {family: grid}
    - {family: sectors, groups: [3, 12], market: [0.05, 0.8]}
    - {family: field, dimension: [1, 8], reach: [0.1, 0.9], noise: [0.01, 0.5]}
    - {family: field, dimension: [4, 12], reach: [0.5, 1.5], noise: [0.02, 0.3]}
    - {family: near_copies, share: [0.1, 0.9], noise: [0.003, 0.3]}
  n: [15, 1000]
  factors: 0.6
  heavy_tails: 0.15
  unequal_variances: 0.1
  standardize: 0.7
