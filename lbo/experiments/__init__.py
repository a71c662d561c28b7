"""Training and evaluation, configured by Hydra."""
