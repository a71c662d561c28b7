# @package _global_
title: Edges found with hidden factors, related groups and a drifting network
study:
  _target_: lbo.experiments.studies.groups.recovery
  draws:
    - {family: latent, p: 50, n: 1000, factors: 3}
    - {family: related, p: 50, n: 150, groups: 4}
    - {family: drifting, p: 50, n: 100, groups: 6}
  seeds: [0, 1]
