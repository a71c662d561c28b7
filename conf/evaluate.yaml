defaults:
  - _self_
  - problem: precision
  - solver: baselines
  - logger: csv
  - experiment: null

title: Solvers compared
# Your modules that register problems, solvers or architectures.
imports: []
# Each entry names a family with p, or a file. Its problem and penalty are by default the keys of
# those names. Lists expand to a grid.
cases:
  - {problem: covariance, family: toeplitz, parameters: {rho: 0.9}, p: 400, n: 200, penalty: 0.05}
  - {problem: precision, family: banded, parameters: {width: 2}, p: 400, penalty: 0.1}
seeds: [0]
# Take this many seeds, from the first of those on. With enough of them, the table `bounds` says how
# many iterations suffice for a share `coverage` of unseen draws.
draws: null
coverage: 0.95
confidence: 0.95
# Keep only the cases whose name contains `only`, and draws of at most `max_p` variables.
only: ""
max_p: null
# The folder of the real data sets that cases name.
data_dir: null
# Your own table, which replaces the cases. It is solved as `problem` with `penalty`.
file: null
penalty: 0.1

# Names known to lbo.solve, or keys of `solver`. Each runs on the problems that it takes.
solvers: [auto, lbo, textbook_admm, textbook_ladmm]
# Your own weights: a .safetensors or .ckpt file, or a list of them. They go to `lbo`, whose
# architecture `lbo_untrained` takes, or else to `tian`. Or by label: {mine: a.ckpt, yours: [b.ckpt]}.
# Or a sweep's folder, whose networks join the solvers.
checkpoint: null
# Networks to train first, once for each of `train_seeds`: by label and by problem, the settings of
# `lbo train`, as in {mine: {precision: "model=tian data=tian"}}.
train: {}
train_seeds: [0]
# The ratios table compares this solver with each other one, and with the best of each group.
# If it is not among the solvers, the best network takes its place.
subject: lbo
best_of: {}
# In these groups a member stops once it cannot take fewer iterations than an earlier one.
race: []

# Where the solvers run, such as cuda or cuda:1.
device: cpu
tol: 1e-6 # or "statistical", to stop at the statistical accuracy of each case
max_iter: null
# One further solve certifies every step down to the least of these. It gives the curves, and the
# cost of each tolerance. An empty list saves that solve.
tolerances: [1e-2, 1e-4, 1e-6, 1e-8]
# Also stop every solver after this many stages or iterations, and compare their gaps.
gap_after: null
time_limit: 600
# A solver that runs out of time on a setting skips its larger sizes.
give_up: false
repeats: 1
# Run each solver in its own process, which measures memory and survives crashes and hangs.
isolate: true
# Measure the error against the truth; time one eigendecomposition as a unit.
errors: true
time_eigh: false

# A function to call in place of the comparison: {_target_: module.function, ...its settings}.
study: null
# Or the results.csv of an earlier comparison, to report again without solving.
results: null

hydra:
  run:
    dir: outputs/evaluate/${now:%Y-%m-%d_%H-%M-%S}
  help:
    header: |
      Compare solvers, and write results.csv, tables and report.html.
      Change any setting below as key=value.

      Example: lbo evaluate file=table.csv penalty=0.2 'solvers=[auto,lbo,quic]'
