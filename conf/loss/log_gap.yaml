# The logarithm of the relative gap, with later stages weighing more.
_target_: lbo.training.losses.LogGap
