# @package _global_
# The Kronecker-sum cases. Their data are read from data_dir.
title: Matrices and tensors
problem: {kind: kronecker}
cases:
  - {file: [stockdata_logreturns.csv.gz, isolet1560.csv.gz], first: 200, inputs: {rows: 300}}
  - {file: fmri_nyu_gordon333.csv.gz}
  - {family: toeplitz, parameters: {rho: 0.8}, p: 50, inputs: {rows: 30, depth: 40}}
solvers: [auto, lbo, lbo_untrained, anderson_admm, best_rho_anderson_admm]
solver:
  best_rho_anderson_admm: {_target_: lbo.solvers.AndersonADMM, _grid_: {rho: [0.5, 1, 0.25, 2, 0.1]}}
repeats: 3
isolate: false
errors: false
tolerances: []
