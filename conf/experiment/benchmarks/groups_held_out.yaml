# @package _global_
title: Held-out likelihood of daily stock returns
study:
  _target_: lbo.experiments.studies.groups.held_out
  file: stockdata_logreturns.csv.gz
  data_dir: ${data_dir}
  columns: 100 # Null takes all.
  training: 0.8
  windows: 4
