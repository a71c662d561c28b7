# @package _global_
title: "Table 6 of Tian et al.: CVXPY and majorise-minimise"
cases:
  - problem: covariance
    family: sparse
    parameters: {q: 0.1}
    p: [1000, 2000, 3000]
    penalty: 0.1
solvers: [auto, lbo, textbook_admm, textbook_ladmm, tosa, pfbs, fista, cvxpy, mm]
seeds: [0, 1, 2]
time_limit: 3600
