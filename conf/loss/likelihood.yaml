# For a precision's penalty: mostly the Kullback–Leibler error, which held-out likelihood measures.
_target_: lbo.training.losses.EstimationError
squared: 0.25
divergence: 1.0
