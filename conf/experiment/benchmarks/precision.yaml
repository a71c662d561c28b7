# @package _global_
# The suite's precision cases, and two more whose answers are dense.
title: The learned precision solver beside its control and the classical solvers
cases:
  - {problem: precision, family: banded, parameters: {width: 2}, p: 1024, penalty: 0.1}
  - {problem: precision, family: banded, parameters: {width: 4}, p: 1024, penalty: 0.05}
  - {problem: precision, family: grid, p: 1024, penalty: 0.1}
  - {problem: precision, file: stockdata_logreturns.csv.gz, penalty: [0.1, 0.02]}
  - {problem: precision, file: khan.csv.gz, top: 1000, penalty: 0.3}
  - {problem: precision, file: khan.csv.gz, top: 500, penalty: 0.1}
  - {problem: precision, file: fmri_nyu_gordon333.csv.gz, penalty: [0.05, 0.02]}
  - {problem: precision, file: isolet1560.csv.gz, penalty: 0.05}
  - {problem: precision, file: madelon.csv.gz, penalty: 0.02}
solvers: [auto, bcd, lbo, lbo_untrained, anderson_admm]
repeats: 3
errors: false
