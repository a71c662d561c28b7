# Further names for the choices of each group. An entry is the choice that it stands for, or a small
# config that builds on one. A config of your own with the same name takes its place.

model:
  # The unrolled network with fewer parts.
  scalar: {defaults: [solver, _self_], network: {schedule: scalar, eta: false, xi: false}}
  diagonal: {defaults: [solver, _self_], network: {schedule: diagonal, eta: false, xi: false}}
  entrywise: {defaults: [solver, _self_], network: {eta: false, xi: false}}
  entrywise_eta: {defaults: [solver, _self_], network: {xi: false}}
  entrywise_eta_xi: solver
  # Names of earlier releases.
  metric: dual_ascent
  secant: quasi_newton
  spectral: eigenvalue_limits

# Other single families.
data:
  block: {defaults: [banded, _self_], source: {families: [{family: block, size: [5, 50]}]}}
  factor: {defaults: [banded, _self_], source: {families: [{family: factor, m: [3, 10]}]}}
  grid: {defaults: [banded, _self_], source: {families: [{family: grid}]}}
  sparse: {defaults: [banded, _self_], source: {families: [{family: sparse, q: [0.1, 0.9]}]}}
  toeplitz: {defaults: [banded, _self_], source: {families: [{family: toeplitz, rho: [0.1, 0.95]}]}}

# Names of earlier releases. Like every experiment, each also goes without its folder.
experiment/training:
  # These four do not train the shipped files of the same names.
  barrier_solver: unrolled_barrier
  covariance_solver: unrolled_covariance
  precision_solver: unrolled_precision
  precision_penalty: shipped_precision_penalty_0_1
  barrier_spectral: shipped_barrier_solver
  covariance_spectral: shipped_covariance_solver
  precision_metric: shipped_precision_solver
  joint_solver: shipped_joint_solver
  latent_solver: shipped_latent_solver
  covariance_penalty: shipped_covariance_penalty
  precision_likelihood: shipped_precision_penalty
  ordered_covariance: shipped_covariance_ordered_penalty
  ordered_precision: shipped_precision_ordered_penalty
  metric_ablation: dual_ascent_ablation
  spectral_ablation: eigenvalue_limits_ablation
experiment/benchmarks:
  metric_blocks: dual_ascent_blocks
  spectral_blocks: eigenvalue_limits_blocks
