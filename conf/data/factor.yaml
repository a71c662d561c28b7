defaults: [base, _self_]
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: factor, m: [3, 10]}
  n: [30, 600]
