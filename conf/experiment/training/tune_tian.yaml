# @package _global_
# With -m, Optuna searches the training of the paper's network for the best validation score.
defaults:
  - /experiment/training/short_tian
  - override /hydra/sweeper: optuna
  - _self_
hydra:
  sweeper:
    n_trials: 20
    n_jobs: 1
    sampler: {seed: 0}
    params:
      model.optimisation.learning_rate: tag(log, interval(1e-3, 1e-1))
      model.optimisation.clip: tag(log, interval(0.1, 10.0))
