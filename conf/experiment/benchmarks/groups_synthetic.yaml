# @package _global_
# Latent and joint problems on families that training never sees. It needs no data.
title: Latent and joint problems on synthetic truth
cases:
  - {problem: latent, family: latent, p: [100, 400], penalty: 0.08, options: {rank_penalty: 2}}
  - {problem: joint, family: related, p: [50, 200], n: 100, groups: 4, options: {coupling: 0.1}}
  - problem: joint
    family: drifting
    p: [50, 200]
    n: 100
    groups: 10
    options: {coupling: 0.1, kind: fused}
solvers: [auto, lbo, lbo_untrained, anderson_admm]
repeats: 3
