# @package _global_
# Races the runs of `lbo train experiment=dual_ascent_ablation` on development cases.
title: The blocks of the precision solver
seeds: [11, 12]
study:
  _target_: lbo.experiments.studies.learning.blocks
  runs: outputs/blocks
  seeds: ${seeds}
  cases:
    - {problem: precision, family: sectors, p: 300, n: 900, penalty: [0.1, 0.02]}
    - {problem: precision, family: field, parameters: {dimension: 3}, p: 300, n: 200, penalty: 0.05}
    - {problem: precision, family: field, parameters: {dimension: 8, reach: 0.8}, p: 300, n: 60, penalty: 0.2}
    - {problem: precision, family: near_copies, p: 300, n: 1500, penalty: 0.03}
    - {problem: precision, family: factor, parameters: {m: 6, noise: 1.0}, p: 300, n: 300, penalty: 0.5}
    - {problem: precision, family: toeplitz, parameters: {rho: 0.8}, p: 300, n: 100, penalty: 0.08}
    - {problem: precision, family: block, parameters: {size: 25}, p: 300, n: 200, penalty: 0.05}
    - {problem: precision, family: hub, p: 300, n: 40, penalty: 0.15}
    - {problem: precision, family: random_graph, p: 300, n: 200, penalty: 0.08}
