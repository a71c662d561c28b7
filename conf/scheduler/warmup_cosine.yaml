# It also takes `warmup`, the share of the run over which the rate rises, and `final`, the last
# rate over the largest. Both are 0.02 by default.
_target_: lbo.training.schedulers.warmup_cosine
