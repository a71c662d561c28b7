# @package _global_
# What each block adds. Every network gets the same short training, at ten stages.
defaults: [/experiment/papers/tian_paper, _self_]
title: The blocks of the network of Tian et al.
brief_training: >-
  model.network.stages=10 data.sizes=[49,64] data.entries=10000 data.validation_batches=2
  data.train_batches=200 trainer.max_epochs=1 model.optimisation.learning_rate=2e-2
brief_covariance: experiment=shipped_covariance_tian ${brief_training}
brief_precision: experiment=shipped_precision_tian ${brief_training}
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
