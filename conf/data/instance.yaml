# One problem, for training a network on the very matrix that it is to solve. The keys are those of
# a case of `lbo evaluate`. A file replaces the family, and its correlation matrix is taken.
_target_: lbo.training.instance.OneProblem
family: banded
parameters: {}
p: 100
n: 500
seed: ${seed}
file: null
# Whether the file holds a covariance matrix. Null tells by its symmetry.
precomputed: null
# The flags of `lbo fit` for reading it, such as {transpose: true}.
reading: null
penalty: 0.1
train_batches: 10
