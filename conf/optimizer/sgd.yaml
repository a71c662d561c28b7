_target_: torch.optim.SGD
lr: ${model.optimisation.learning_rate}
momentum: 0.9
