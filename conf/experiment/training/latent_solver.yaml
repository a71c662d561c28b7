# @package _global_
# The shorter run that release 0.2 had under this name.
defaults: [/experiment/training/shipped_latent_solver, _self_]
data: {validation_batches: 10}
trainer: {max_epochs: 2}
