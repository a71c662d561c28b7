# @package _global_
title: "Table I of Li and Zhao"
samples: 400 # Their Table II has 1000.
cases:
  - {problem: barrier, family: equal_blocks, p: 1000, n: "${samples}", penalty: [0.02, 0.06, 0.1]}
  - {problem: barrier, family: triangular, p: 1000, n: "${samples}", penalty: [0.02, 0.06, 0.1]}
  - problem: barrier
    family: toeplitz
    parameters: {rho: 0.75}
    p: 1000
    n: ${samples}
    penalty: [0.02, 0.06, 0.1]
solvers: [auto, lbo, pfbs, admm, proxgrad, bcd]
subject: pfbs
errors: false
time_limit: 3600
