# @package _global_
# With -m, Optuna gives the untrained control, which is LADMM, as many trials as tune_tian gives the
# network. The score is the gap after ten steps, on draws that the comparisons do not use.
defaults:
  - /experiment/papers/tian_blocks
  - override /hydra/sweeper: optuna
  - _self_
title: One trial of the untrained control
checkpoint: null
seeds: [1, 2]
max_p: 100
solver:
  control: {_target_: lbo.solvers.LADMM, rho: 1.0, phi1: 1.01, phi2: 1.01}
solvers: [control]
subject: control
max_iter: ${gap_after}
tolerances: []
hydra:
  sweeper:
    n_trials: 20
    n_jobs: 1
    sampler: {seed: 0}
    params:
      solver.control.rho: tag(log, interval(0.03, 10.0))
      solver.control.phi1: interval(0.5, 1.5)
      solver.control.phi2: interval(0.5, 1.5)
