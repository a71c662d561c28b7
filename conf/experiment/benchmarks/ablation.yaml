# @package _global_
# Races the architectures that `lbo train experiment=<problem>_ablation` left in `runs`, on settings
# and draws that are not in the benchmark suite. Its toeplitz, factor and block families are.
title: Architectures compared
runs: outputs/ablation/${problem.kind}
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.8}, p: 500, n: 100, penalty: 0.08}
  - {problem: covariance, family: factor, parameters: {m: 3}, p: 500, n: 200, penalty: 0.15}
  - {problem: covariance, family: block, parameters: {size: 25}, p: 500, n: 200, penalty: 0.05}
  - {problem: covariance, family: hub, p: 500, n: 40, penalty: 0.06}
  - {problem: precision, family: toeplitz, parameters: {rho: 0.8}, p: 500, n: 100, penalty: 0.08}
  - {problem: precision, family: block, parameters: {size: 25}, p: 500, n: 200, penalty: 0.05}
  - {problem: precision, family: hub, p: 500, n: 40, penalty: 0.15}
  - {problem: precision, family: random_graph, p: 500, n: 200, penalty: 0.08}
seeds: [11, 12]
only: ${problem.kind}
solver:
  scalar: {_target_: lbo.learned.LBO, weights: "${runs}/scalar/weights.safetensors"}
  diagonal: {_target_: lbo.learned.LBO, weights: "${runs}/diagonal/weights.safetensors"}
  entrywise: {_target_: lbo.learned.LBO, weights: "${runs}/entrywise/weights.safetensors"}
  entrywise_eta: {_target_: lbo.learned.LBO, weights: "${runs}/entrywise_eta/weights.safetensors"}
  entrywise_eta_xi: {_target_: lbo.learned.LBO, weights: "${runs}/entrywise_eta_xi/weights.safetensors"}
solvers: [scalar, diagonal, entrywise, entrywise_eta, entrywise_eta_xi]
subject: scalar
errors: false
isolate: false
