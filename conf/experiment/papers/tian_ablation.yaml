# @package _global_
# What each block adds, for both problems and up to 1000 variables, with the training in one command.
defaults: [/experiment/papers/tian_paper, _self_]
title: The blocks of the network of Tian et al.
brief_covariance: experiment=[shipped_covariance_tian,short_tian]
brief_precision: experiment=short_tian
train:
  both_blocks:
    covariance: ${brief_covariance}
    precision: ${brief_precision}
  eta_alone:
    covariance: ${brief_covariance} model.network.xi=false
    precision: ${brief_precision} model.network.xi=false
  xi_alone:
    covariance: ${brief_covariance} model.network.eta=false
    precision: ${brief_precision} model.network.eta=false
  exact_proxes:
    covariance: ${brief_covariance} model.network.eta=false model.network.xi=false
    precision: ${brief_precision} model.network.eta=false model.network.xi=false
solvers: [both_blocks, eta_alone, xi_alone, exact_proxes, ladmm]
subject: both_blocks
