# The precision solver whose stages need no eigendecomposition.
role: solver
network:
  _target_: lbo.learned.DualAscentNetwork
  stages: 1000
  rank: 32
  controller: true
  eta: true
  xi: true
  hidden: 24
  entry_hidden: 4
optimisation:
  learning_rate: 1e-2
  clip: 0.5
  window: 1
  horizon: 24
  target: 5e-7
