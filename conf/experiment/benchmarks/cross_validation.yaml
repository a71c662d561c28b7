# @package _global_
title: GraphicalLassoCV beside scikit-learn's
study:
  _target_: lbo.experiments.studies.throughput.cross_validation
  data_dir: ${data_dir}
  file: stockdata_logreturns.csv.gz
