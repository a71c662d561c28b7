# @package _global_
title: Random problems of every kind
study: {_target_: lbo.experiments.studies.soak.soak, count: 10000, seed: 0}
