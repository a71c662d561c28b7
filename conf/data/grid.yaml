defaults: [base, _self_]
source:
  _target_: lbo.datasets.mixture.Mixture
  families:
    - {family: grid}
  n: [30, 600]
