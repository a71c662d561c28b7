# @package _global_
# `auto` beside other packages on the precision suite.
defaults:
  - /experiment/benchmarks/suite
  - override /solver: peers
  - _self_
title: The graphical lasso beside other packages
only: precision
tol: 1e-8
time_limit: 15
repeats: 5
errors: false
time_eigh: false
solvers: [auto, sklearn, gglasso, skggm, pyhuge, r_glasso]
subject: auto
best_of:
  fastest_certified_peer: [sklearn, gglasso, skggm, pyhuge, r_glasso]
