# @package _global_
# Beside other packages, which must be installed: statsmodels, R with Matrix, and CVXPY.
title: The nearest correlation matrix beside other packages
problem: {kind: correlation}
cases:
  - family: sectors
    p: 100
    n: 100
    inputs: [{shortest_run: 0.4, weights: rows}, {shortest_run: 0.4, weights: log_uniform}]
    solvers: [auto, cvxpy]
  - {family: sectors, p: 1000, n: 300, inputs: {shortest_run: 0.4}, solvers: [auto, statsmodels, nearpd]}
solver:
  statsmodels: {_target_: lbo.experiments.correlation_peers.Statsmodels}
  nearpd: {_target_: lbo.experiments.correlation_peers.NearPD}
subject: auto
time_limit: 60
repeats: 3
isolate: false
errors: false
tolerances: []
