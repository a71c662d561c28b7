# @package _global_
# The shipped network on the suite's real tables. Those other than Khan's are read from data_dir.
title: The network of Tian et al. on real tables
cases:
  - {problem: covariance, file: khan.csv.gz, top: 1000, penalty: 0.1}
  - {problem: covariance, file: fmri_nyu_gordon333.csv.gz, penalty: 0.05}
  - {problem: precision, file: stockdata_logreturns.csv.gz, penalty: [0.1, 0.02]}
  - {problem: precision, file: khan.csv.gz, top: 1000, penalty: 0.3}
  - {problem: precision, file: khan.csv.gz, top: 500, penalty: 0.1}
  - {problem: precision, file: fmri_nyu_gordon333.csv.gz, penalty: 0.05}
  - {problem: precision, file: isolet1560.csv.gz, penalty: 0.05}
solvers: [tian, anderson_admm, ladmm]
subject: tian
gap_after: 10
time_limit: 10
errors: false
isolate: false
