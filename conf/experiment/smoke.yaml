# @package _global_
# Takes seconds, for `train` and for `evaluate`: it only shows that everything runs.
data: {sizes: [16], entries: 512, train_batches: 4, validation_batches: 2}
model:
  optimisation: {window: 3, horizon: 6}
trainer: {max_epochs: 2, log_every_n_steps: 1}

title: Smoke test
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.9}, p: 60, n: 20, penalty: 0.05}
  - {problem: precision, family: banded, p: 60, penalty: 0.1}
solvers: [auto, lbo, admm, ladmm]
isolate: false
