role: solver
network:
  _target_: lbo.learned.UnrolledNetwork
  stages: 200
  # Each of the four parts may also be a module of your own: {_target_: ..., its settings}.
  schedule: entrywise # scalar, diagonal or entrywise
  eta: true
  xi: true
  mixing: true
  hidden: 32
  eta_hidden: 16
  xi_hidden: 8
  depth: 5
optimisation:
  learning_rate: 4e-3
  clip: 1.0
  window: 8
  horizon: 32
  target: 1e-7
