defaults: [base, _self_]
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: block, size: [5, 50]}
  n: [30, 600]
