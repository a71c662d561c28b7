# @package _global_
title: A warm-started path beside cold solves
study:
  _target_: lbo.experiments.studies.throughput.paths
  cases:
    - {problem: precision, family: banded, parameters: {width: 2}, p: 1024, penalty: 0.1}
    - {problem: precision, file: stockdata_logreturns.csv.gz, penalty: 0.02}
    - {problem: precision, file: khan.csv.gz, top: 500, penalty: 0.1}
    - {problem: precision, file: fmri_nyu_gordon333.csv.gz, penalty: 0.05}
    - {problem: precision, file: isolet1560.csv.gz, penalty: 0.05}
    - {problem: covariance, file: fmri_nyu_gordon333.csv.gz, penalty: 0.05}
  data_dir: ${data_dir}
  length: 30
  tol: ${tol}
  repeats: 3
