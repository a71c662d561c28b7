# Arguments of lightning.Trainer.
accelerator: cpu
devices: 1
max_epochs: 10
reload_dataloaders_every_n_epochs: 1
# Validate on every batch before the first update, which gives the score to beat.
num_sanity_val_steps: -1
log_every_n_steps: 10
enable_progress_bar: true
enable_model_summary: false
