# @package _global_
title: "Table 5 of Xue, Ma and Zou: portfolios without short sales"
study:
  _target_: lbo.experiments.studies.xue.markowitz
  data_dir: ${data_dir}
  file: sp500_monthly_1990_2007.csv.gz # Any table of monthly returns, as fractions.
  assets: 84
  window: 36
