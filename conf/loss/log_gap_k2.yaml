# The logarithm of the relative gap, with stage k weighing k².
_target_: lbo.training.losses.LogGap
power: 2
