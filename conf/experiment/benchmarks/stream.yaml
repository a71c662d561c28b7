# @package _global_
title: Fine-tuned on early windows of stock returns, and tested on later ones
study:
  _target_: lbo.experiments.studies.learning.stream
  data_dir: ${data_dir}
  file: stockdata_logreturns.csv.gz
  p: 100
  early_rows: 750
  window: 125
  stride: 10
  penalty: 0.05
  rivals: [bcd, anderson_admm]
  # More settings for `lbo train experiment=finetune`.
  training: [trainer.enable_progress_bar=false]
