# The plain duality gap of each stage, as in Tian et al.
_target_: lbo.training.losses.Gap
