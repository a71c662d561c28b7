role: penalty
network:
  _target_: lbo.learned.penalty.PenaltyNetwork
  hidden: 32
optimisation:
  learning_rate: 1e-2
  clip: 1.0
