# The stage for covariance and barrier problems, which looks only beyond the eigenvalue limits.
role: solver
network:
  _target_: lbo.learned.EigenvalueLimitsNetwork
  stages: 1000
  controller: true
  eta: true
  xi: true
  hidden: 32
  width: 12
  depth: 5
optimisation:
  learning_rate: 6e-3
  clip: 1.0
  window: 12
  horizon: 12
  target: 5e-7
  tightest_target: 2e-8
