# @package _global_
# The nearest-correlation cases. Their data are read from data_dir.
title: The nearest correlation matrix
problem: {kind: correlation}
cases:
  - file: stockdata_logreturns.csv.gz
    inputs:
      - {rows: 300, shortest_run: 0.4}
      - {rows: 300, shortest_run: 0.4, weights: rows}
      - {rows: 300, shortest_run: 0.4, weights: log_uniform}
  - {file: khan.csv.gz, top: 500, inputs: {method: kendall}, options: {floor: 0.01}}
solvers: [auto, lbo, lbo_untrained, anderson_admm, best_rho_anderson_admm]
solver:
  best_rho_anderson_admm: {_target_: lbo.solvers.AndersonADMM, _grid_: {rho: [1, 2, 0.5, 4, 8]}}
isolate: false
errors: false
tolerances: []
