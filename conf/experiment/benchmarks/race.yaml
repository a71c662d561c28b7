# @package _global_
# The first answer is dense, which suits the learned solver, and the others are sparse.
title: The learned solver beside its strongest rivals and the textbook ones
cases:
  - {problem: precision, family: banded, parameters: {width: 4}, p: 600, penalty: 0.04}
  - {problem: precision, file: khan.csv.gz, top: 400, penalty: 0.1}
  - {problem: precision, family: grid, p: 625, penalty: 0.1}
solvers: [lbo, lbo_untrained, auto, bcd, anderson_admm, quic, textbook_admm, textbook_ladmm]
time_limit: 5
repeats: 2
isolate: false
