_target_: lbo.training.stage_count.StageCount
