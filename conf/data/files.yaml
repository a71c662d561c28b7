# Your own tables: lbo train data=files 'data.source.paths=[a.csv,b.csv]' init=shipped
defaults: [base, _self_]
source:
  _target_: lbo.datasets.tables.Tables
  paths: []
  precomputed: false
  standardize: true
  # This many consecutive rows at a time. Null resamples half to all of them.
  window: null
