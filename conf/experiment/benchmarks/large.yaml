# @package _global_
title: The learned solver at p = 4000
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.9}, p: 4000, penalty: 0.05}
  - {problem: precision, family: banded, parameters: {width: 2}, p: 3969, penalty: 0.1}
solvers: [auto, lbo, textbook_admm]
errors: false
time_limit: 1200
tolerances: [] # A traced solve in float64 would take longer and need more memory.
