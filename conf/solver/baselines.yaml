# Configured solvers by label. Add yours with +solver.mine._target_=my_module.MySolver.
defaults: [relaxed, _self_]
textbook_admm: {_target_: lbo.solvers.ADMM, rho: 1.0}
textbook_ladmm: {_target_: lbo.solvers.LADMM, rho: 1.0}
# On each case these try every point of their _grid_, off the clock, and report the one that takes
# the fewest iterations. The likeliest come first, since each trial stops at the best count so far.
tuned_admm:
  _target_: lbo.solvers.ADMM
  _grid_:
    rho: [0.3, 1, 0.1, 3, 0.03, 10, 0.01]
    relaxation: [1.6, 1.8, 1.9, 1.3, 1.0]
tuned_ladmm:
  _target_: lbo.solvers.LADMM
  _grid_:
    rho: [null, 0.5, 0.25, 2, 0.1, 4, 0.03, 10]
tuned_anderson_admm:
  _target_: lbo.solvers.AndersonADMM
  _grid_:
    rho: [null, 0.3, 1, 0.1, 3, 0.03, 10]
    relaxation: [null, 1.0, 1.8]
