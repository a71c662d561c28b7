# The unrolled network with a row of parameters for each stage in place of the recurrent controller.
defaults: [solver, _self_]
network:
  schedule: {_target_: lbo.learned.Table, stages: "${model.optimisation.horizon}"}
  eta: false
  xi: false
