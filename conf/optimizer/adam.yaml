_target_: torch.optim.Adam
lr: ${model.optimisation.learning_rate}
betas: [0.9, 0.99]
