# For model=penalty: the logarithm of the estimate's error against the synthetic truth.
_target_: lbo.training.losses.EstimationError
