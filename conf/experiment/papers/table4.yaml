# @package _global_
title: "Table 4 of Tian et al.: block covariance"
cases:
  - problem: covariance
    family: block
    parameters: {size: [10, 20, 25, 40, 50]}
    p: [1000, 2000, 3000, 4000]
    penalty: 0.1
solvers: [auto, lbo, textbook_admm, textbook_ladmm, tosa, pfbs, fista]
seeds: [0, 1, 2]
time_limit: 3600
