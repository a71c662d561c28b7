# @package _global_
# The latent and joint cases. Their data are read from data_dir. Add gglasso to `solvers` for the peer.
defaults:
  - override /solver: peers
  - _self_
title: Latent and joint problems
cases:
  - {problem: latent, file: stockdata_logreturns.csv.gz, penalty: 0.05, options: {rank_penalty: 2}}
  - {problem: latent, file: fmri_nyu_gordon333.csv.gz, penalty: 0.1, options: {rank_penalty: 2}}
  - problem: joint
    file: stockdata_logreturns.csv.gz
    first: 200
    groups: 5
    penalty: 0.08
    options: [{coupling: 0.05, kind: group}, {coupling: 0.05, kind: fused}]
solvers: [auto, lbo, lbo_untrained, anderson_admm, adaptive_admm]
repeats: 3
errors: false
