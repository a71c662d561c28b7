"""Methods for the graphical lasso."""
