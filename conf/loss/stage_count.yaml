# For model=eigenvalue_limits: a smooth count of the stages until the gap meets its target.
_target_: lbo.training.stage_count.StageCount
