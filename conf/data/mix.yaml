# Every family, with what real data adds: common factors, heavy tails and unequal variances.
defaults: [base, _self_]
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: toeplitz, rho: [0.3, 0.97]}
    - {family: factor, m: [1, 12], noise: [0.03, 1.0]}
    - {family: sparse, q: [0.1, 0.97]}
    - {family: block, size: [4, 30]}
    - {family: triangular, width: [3, 40]}
    - {family: banded, width: [1, 6]}
    - {family: grid}
    - {family: random_graph, degree: [1.0, 8.0], margin: [0.03, 0.5]}
    - {family: hub, size: [5, 30], margin: [0.03, 0.5]}
  n: [10, 600]
  factors: 0.4
  heavy_tails: 0.25
  unequal_variances: 0.2
  standardize: 0.6
