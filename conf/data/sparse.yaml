defaults: [base, _self_]
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: sparse, q: [0.1, 0.9]}
  n: [30, 600]
