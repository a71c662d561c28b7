# @package _global_
# Train a small unrolled precision solver, then evaluate it on larger problems.
data: {sizes: [36, 49, 64], entries: 10000, train_batches: 60, validation_batches: 4}
model:
  network: {schedule: diagonal, eta: true, xi: false}
  optimisation: {learning_rate: 6e-3, horizon: 16}
trainer: {max_epochs: 4}

title: A freshly trained solver beside ADMM and LADMM
cases:
  - {problem: precision, family: banded, parameters: {width: [2, 4]}, p: 400, penalty: 0.1}
  - {problem: precision, family: grid, p: 400, penalty: 0.1}
solvers: [lbo, textbook_admm, textbook_ladmm]
isolate: false
