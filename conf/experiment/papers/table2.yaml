# @package _global_
title: "Table 2 of Tian et al.: factor covariance"
cases:
  - problem: covariance
    family: factor
    parameters: {m: [3, 5, 7, 9, 10]}
    p: [1000, 2000, 3000, 4000]
    penalty: 0.1
solvers: [auto, lbo, textbook_admm, textbook_ladmm, tosa, pfbs, fista]
seeds: [0, 1, 2]
time_limit: 3600
