"""`lbo train`: Lightning tasks, their losses and their data."""
