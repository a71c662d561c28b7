# The proximal quasi-Newton stage for latent and joint problems.
role: solver
network:
  _target_: lbo.learned.QuasiNewtonNetwork
  stages: 400
  rank: 16
  hidden: 24
  width: 8
optimisation:
  learning_rate: 5e-3
  clip: 1.0
  window: 6
  horizon: 30
  target: 5e-7
