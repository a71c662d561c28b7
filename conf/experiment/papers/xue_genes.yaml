# @package _global_
title: "The Khan genes, after Xue, Ma and Zou"
study:
  _target_: lbo.experiments.studies.xue.genes
  data_dir: ${data_dir}
  methods: [soft, floor, barrier]
