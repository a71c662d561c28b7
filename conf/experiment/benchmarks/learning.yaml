# @package _global_
# The learned solver beside its untrained self, and tuned, accelerated and textbook ADMM.
defaults: [/experiment/benchmarks/suite, _self_]
title: The learned solver on the benchmark suite
solvers:
  [auto, lbo, lbo_untrained, tuned_anderson_admm, anderson_admm, tuned_admm, adaptive_admm,
   textbook_admm, textbook_ladmm,
   relaxed_0_3, relaxed_1, relaxed_0_1, relaxed_3, relaxed_0_03, relaxed_10]
best_of:
  best_relaxed_admm: [relaxed_0_3, relaxed_1, relaxed_0_1, relaxed_3, relaxed_0_03, relaxed_10]
race: [best_relaxed_admm]
errors: false
