# The network of Tian et al.: stages of LADMM, each with its own α, β, γ, η and ξ.
role: solver
network:
  _target_: lbo.learned.TianNetwork
  stages: 20
  schedule: scalar # Diagonal and entrywise serve one size, which `variables` gives.
  variables: null
  # False is the exact prox. Either may also be a module of your own: {_target_: ..., its settings}.
  eta: true
  xi: true
  blocks: residual # Or prox, for blocks that change the proxes and so move the optimum.
  feedback: true
  accelerated: true
  safeguard: anderson_admm
optimisation:
  learning_rate: 1e-2
  clip: 1.0
  window: 10
  horizon: ${model.network.stages}
  target: 1e-13 # A few hundred roundings, below which the gap's gradient is noise.
