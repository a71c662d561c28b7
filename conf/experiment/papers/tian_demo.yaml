# @package _global_
# `make demo`: the paper's experiment with half a minute of training, on smaller problems.
defaults: [/experiment/papers/tian_paper, _self_]
brief_training: >-
  model.network.stages=10 data.sizes=[49,64] data.train_batches=60 data.validation_batches=4
  trainer.max_epochs=2 model.optimisation.learning_rate=2e-2
train:
  tian:
    covariance: experiment=shipped_covariance_tian ${brief_training}
    precision: experiment=shipped_precision_tian ${brief_training}
train_seeds: [0]
max_p: 400
solvers: [tian, anderson_admm, ladmm, admm, tosa, pfbs, fista, proxgrad, spg, quic]
