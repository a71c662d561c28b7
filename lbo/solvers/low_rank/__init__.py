"""Methods that split a covariance into a low-rank and a sparse part."""
