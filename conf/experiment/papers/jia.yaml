# @package _global_
# They do not give their random covariance; a Toeplitz one stands in.
title: "Tables 1 and 2 of Jia et al."
cases:
  - {problem: toeplitz, family: toeplitz, p: 200, options: {bandwidth: 40}, penalty: 1e-4}
  - {problem: toeplitz, family: toeplitz, p: 500, options: {bandwidth: 100}, penalty: 0.085}
  - {problem: toeplitz, family: toeplitz, p: 1000, options: {bandwidth: 200}, penalty: 0.0132}
  - {problem: toeplitz, family: toeplitz, p: 2000, options: {bandwidth: 400}, penalty: 0.0176}
  - {problem: toeplitz, file: lsvt.csv.gz, options: {bandwidth: 56}, penalty: 16.2}
  - {problem: toeplitz, file: madelon.csv.gz, options: {bandwidth: 100}, penalty: 1e-4}
  - {problem: toeplitz, file: isolet1560.csv.gz, options: {bandwidth: 114}, penalty: 19.5}
solvers: [newton, dadmm, padmm]
subject: newton
errors: false
