# @package _global_
title: Edges between columns when the rows depend on one another
study:
  _target_: lbo.experiments.studies.dependent_rows.study
  columns: {family: random_graph, p: 60, degree: 2.0}
  rows: 300
  correlations: [0.5, 0.9]
  draws: 5
