# The logarithm of the relative gap, with stage k weighing k. Add +loss.power=n for kⁿ.
_target_: lbo.training.losses.LogGap
