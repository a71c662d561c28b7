defaults: [base, _self_]
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: toeplitz, rho: [0.1, 0.95]}
  n: [30, 600]
