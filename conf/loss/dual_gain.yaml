# For model=dual_ascent: each stage's own gain in the dual value.
_target_: lbo.training.dual_gain.DualGain
