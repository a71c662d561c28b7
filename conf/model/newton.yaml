# The unrolled network with an η that takes inexact Newton steps, for any problem with two proxes.
defaults: [solver, _self_]
network:
  schedule: scalar
  eta: {_target_: lbo.learned.NewtonEta, iterations: 5, hidden: 8}
  xi: false
  depth: 4
optimisation:
  learning_rate: 3e-3
  window: 4
  horizon: 16
  target: 3e-7
