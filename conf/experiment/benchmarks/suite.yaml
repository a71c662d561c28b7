# @package _global_
# The benchmark suite. Real data other than Khan's are read from data_dir.
title: Benchmark suite
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.9}, p: 1000, penalty: 0.05}
  - {problem: covariance, family: factor, parameters: {m: 5}, p: 1000, penalty: 0.1}
  - {problem: covariance, family: sparse, parameters: {q: 0.9}, p: 1000, penalty: 0.1}
  - {problem: covariance, family: block, parameters: {size: 20}, p: 1000, penalty: 0.04}
  - {problem: covariance, family: triangular, p: 1000, n: 400, penalty: 0.1}
  - {problem: covariance, file: khan.csv.gz, top: 1000, penalty: 0.1}
  - {problem: covariance, file: fmri_nyu_gordon333.csv.gz, penalty: 0.05}
  - {problem: precision, family: banded, parameters: {width: 2}, p: 1024, penalty: 0.1}
  - {problem: precision, family: banded, parameters: {width: 4}, p: 1024, penalty: 0.05}
  - {problem: precision, family: grid, p: 1024, penalty: 0.1}
  - {problem: precision, file: stockdata_logreturns.csv.gz, penalty: [0.1, 0.02]}
  - {problem: precision, file: khan.csv.gz, top: 1000, penalty: 0.3}
  - {problem: precision, file: khan.csv.gz, top: 500, penalty: 0.1}
  - {problem: precision, file: fmri_nyu_gordon333.csv.gz, penalty: 0.05}
  - {problem: precision, file: isolet1560.csv.gz, penalty: 0.05}
solvers:
  [auto, lbo, textbook_admm, textbook_ladmm, adaptive_admm, tosa, pfbs, fista, mm, proxgrad, quic, spg]
time_eigh: true
