# @package _global_
# The shorter run that release 0.2 had under this name.
defaults: [/experiment/training/shipped_barrier_solver, _self_]
trainer: {max_epochs: 4}
