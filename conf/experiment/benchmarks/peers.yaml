# @package _global_
# `auto` beside other packages on the precision suite.
defaults:
  - /experiment/benchmarks/suite
  - override /solver: peers
  - _self_
title: The graphical lasso beside other packages
only: precision
tol: 1e-8
time_limit: 8
repeats: 5
errors: false
time_eigh: false
# pyhuge cannot stop early, so auto also runs to the gap that pyhuge reaches.
solvers: [auto, sklearn, gglasso, skggm, pyhuge, auto@pyhuge, r_glasso, r_glassofast]
subject: auto
best_of:
  fastest_certified_peer: [sklearn, gglasso, skggm, pyhuge, r_glasso, r_glassofast]
