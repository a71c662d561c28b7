# The experiments' names in earlier releases, each with its name today. Like every experiment, each
# also goes without its folder. A config of your own with the same name takes its place.
experiment/training:
  # These four do not train the shipped files of the same names.
  barrier_solver: unrolled_barrier
  covariance_solver: unrolled_covariance
  precision_solver: unrolled_precision
  precision_penalty: shipped_precision_penalty_0_1
  covariance_spectral: shipped_covariance_solver
  precision_metric: shipped_precision_solver
  joint_solver: shipped_joint_solver
  covariance_penalty: shipped_covariance_penalty
  precision_likelihood: shipped_precision_penalty
  ordered_covariance: shipped_covariance_ordered_penalty
  ordered_precision: shipped_precision_ordered_penalty
  metric_ablation: dual_ascent_ablation
  spectral_ablation: eigenvalue_limits_ablation
experiment/benchmarks:
  metric_blocks: dual_ascent_blocks
  spectral_blocks: eigenvalue_limits_blocks
