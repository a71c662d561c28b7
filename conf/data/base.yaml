_target_: lbo.training.data.ProblemData
penalties:
  _target_: lbo.training.data.Penalties
  level: [0.02, 0.4]
  weighted: 0.2
  binding: ${oc.select:problem.binding,false}
# A batch has one size and about `entries` entries.
sizes: [49, 64, 100, 144, 196]
entries: 20000
train_batches: 100
validation_batches: 8
seed: ${seed}
# Settings of the problem to draw at random, by name. See lbo.training.data.RandomSetting.
settings: {}
# For a problem whose S stacks several matrices: how many. Null takes the class's block_shape.
groups: null
