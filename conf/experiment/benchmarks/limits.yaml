# @package _global_
title: High floors, ceilings and barriers
cases:
  - problem: covariance
    file: fmri_nyu_gordon333.csv.gz
    penalty: 0.05
    options: [{floor: 0.3}, {floor: 0.6}, {ceiling: 10}]
  - problem: covariance
    family: toeplitz
    parameters: {rho: 0.9}
    p: 400
    penalty: 0.05
    options: [{floor: 0.3}, {floor: 0.6}, {ceiling: 10}]
  - problem: precision
    file: fmri_nyu_gordon333.csv.gz
    penalty: 0.05
    options: [{floor: 0.3}, {floor: 0.6}]
  - {problem: barrier, family: [equal_blocks, triangular], p: 1000, n: 400, penalty: [0.02, 0.1]}
solvers: [lbo, lbo_untrained, anderson_admm]
errors: false
time_limit: 30
