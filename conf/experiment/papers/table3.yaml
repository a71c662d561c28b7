# @package _global_
title: "Table 3 of Tian et al.: sparse covariance"
cases:
  - problem: covariance
    family: sparse
    parameters: {q: [0.1, 0.3, 0.5, 0.7, 0.9]}
    p: [1000, 2000, 3000, 4000]
    penalty: 0.1
solvers: [auto, lbo, textbook_admm, textbook_ladmm, tosa, pfbs, fista]
seeds: [0, 1, 2]
time_limit: 3600
