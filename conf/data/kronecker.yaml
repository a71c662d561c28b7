# Tables and tensors, each of whose axes has a law from the mix of hard precisions.
defaults: [dependent, _self_]
_target_: lbo.training.kronecker_data.KroneckerData
source: {n: 2, heavy_tails: 0.0, unequal_variances: 0.0, standardize: 0.0}
penalties: {level: [0.03, 0.35], weighted: 0.0}
# The number of a tensor's axes.
groups: 3
