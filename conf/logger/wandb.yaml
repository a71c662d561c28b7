_target_: lightning.pytorch.loggers.WandbLogger
project: lbo
mode: online # or offline, to upload later with `wandb sync`
