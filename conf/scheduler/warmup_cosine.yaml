_target_: lbo.training.schedulers.warmup_cosine
warmup: 0.02 # The share of the run over which the rate rises.
final: 0.02 # The last rate over the largest.
