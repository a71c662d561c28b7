defaults: [base, _self_]
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: banded, width: [1, 4]}
  n: [30, 600]
