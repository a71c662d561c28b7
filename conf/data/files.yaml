# Your own tables, as in: lbo train experiment=finetune 'data.source.paths=[a.csv,b.csv]'
defaults: [base, _self_]
source:
  _target_: lbo.datasets.tables.Tables
  # Files, folders or glob patterns. An npy file of shape (m, n, p) or (m, p, p) is m tables.
  paths: []
  # Whether they hold covariance matrices. Null tells for each by its symmetry.
  precomputed: false
  standardize: true
  # This many consecutive rows at a time. Null resamples half to all of them.
  window: null
  # False keeps the variables in their order, as ordered problems and per-entry parameters need.
  permute: true
  # What to validate on and never train on: these files, or else this share of the tables.
  validation_paths: null
  validation_share: 0.0
  # The flags of `lbo fit` for reading, such as {transpose:true,exclude:[age]}.
  reading: null
