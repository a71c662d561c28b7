# @package _global_
title: "Table 5 of Tian et al.: precision"
cases:
  - problem: precision
    family: banded
    parameters: {width: [2, 4]}
    p: [1024, 2025, 3025, 3969]
    penalty: 0.1
  - problem: precision
    family: grid
    parameters: {}
    p: [1024, 2025, 3025, 3969]
    penalty: 0.1
solvers: [auto, lbo, textbook_admm, textbook_ladmm, proxgrad, quic, spg]
seeds: [0, 1, 2]
time_limit: 3600
