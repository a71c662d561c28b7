# @package _global_
title: The learned penalty beside cross-validation, on held-out real data
study:
  _target_: lbo.experiments.studies.penalty.held_out
  data_dir: ${data_dir}
  files:
    - {file: khan.csv.gz, top: 500}
    - {file: stockdata_logreturns.csv.gz}
    - {file: fmri_nyu_gordon333.csv.gz}
    - {file: isolet1560.csv.gz}
  splits: 5
  problems: [precision, covariance]
  methods: [cv, learned, tuned, hand_set_tuned, learned-0.1] # Also: hand_set.
