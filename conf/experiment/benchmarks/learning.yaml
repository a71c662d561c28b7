# @package _global_
# The learned solver beside its untrained self, and tuned, accelerated and textbook ADMM.
defaults: [/experiment/benchmarks/suite, _self_]
title: The learned solver on the benchmark suite
solvers:
  [auto, lbo, lbo_untrained, tuned_anderson_admm, anderson_admm, tuned_admm, adaptive_admm,
   textbook_admm, textbook_ladmm]
errors: false
