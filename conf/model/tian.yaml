# @package _global_
# The network of Tian et al., equations (15) and (20), trained on the plain gap of every stage.
defaults:
  - override /loss: gap
model:
  role: solver
  network:
    _target_: lbo.learned.TianNetwork
    stages: 10
    schedule: scalar # Diagonal and entrywise serve one size, which `variables` gives.
    variables: null
    eta: true
    xi: true
  optimisation:
    learning_rate: 2e-2
    clip: 1.0
    window: ${model.network.stages}
    horizon: ${model.network.stages}
    target: 1e-10
