# The precision solver whose stages need no eigendecomposition.
role: solver
network:
  _target_: lbo.learned.MetricNetwork
  stages: 1000
  rank: 32
  controller: true
  eta: true
  xi: true
  hidden: 24
  entry_hidden: 8
optimisation:
  learning_rate: 8e-3
  clip: 0.5
  window: 1
  horizon: 30
  target: 5e-7
