# @package _global_
title: False and found differences between the networks of groups
study:
  _target_: lbo.experiments.studies.differences.differences
  draws: 400
  data_dir: ${data_dir}
  cells:
    - {graph: chain, data: gaussian, sizes: [500, 500], p: 50}
    - {graph: chain, data: gaussian, sizes: [941, 252], p: 15}
    - {graph: chain, data: gaussian, sizes: [150, 30], p: 15}
    - {graph: chain, data: gaussian, sizes: [30, 30], p: 15}
    - {graph: chain, data: gaussian, sizes: [60, 60], p: 60, draws: 200}
    - {graph: chain, data: gaussian, sizes: [300, 100, 50, 200], p: 15}
    - {graph: two_hubs, data: gaussian, sizes: [600, 200], p: 24}
    - {graph: overlapping_blocks, data: gaussian, sizes: [300, 150], p: 30}
    - {graph: dense_blocks, data: gaussian, sizes: [300, 150], p: 30}
    - {graph: causal, data: gaussian, sizes: [300, 150], p: 30}
    - {graph: causal, data: gaussian, sizes: [300, 60], p: 30, change: shuffled}
    - {graph: five_hubs, data: gaussian, sizes: [300, 60], p: 30, change: alone}
    - {graph: overlapping_blocks, data: gaussian, sizes: [100, 50], p: 60, change: alone, draws: 200}
    - {graph: dense_blocks, data: gaussian, sizes: [300, 60], p: 30, change: alone, draws: 200}
    # The tests' constants were settled before they were first run on the next three graphs.
    - {graph: scale_free, data: gaussian, sizes: [200, 80], p: 30, change: shuffled}
    - {graph: nearest_neighbours, data: gaussian, sizes: [400, 100], p: 25, change: alone}
    - {graph: third_order_chain, data: gaussian, sizes: [300, 100], p: 20}
    - {graph: dense_blocks, data: heavy_tailed, sizes: [600, 190], p: 20}
    - {graph: chain, data: heavy_tailed, sizes: [400, 150], p: 15}
    - {graph: second_order_chain, data: heavy_shocks, sizes: [600, 200], p: 15}
    - {graph: chain, data: lognormal_spearman, sizes: [400, 150], p: 15}
    - {graph: chain, data: scattered_gaps, sizes: [600, 300], p: 10, draws: 150}
    - {graph: two_hubs, data: late_starts, sizes: [400, 200], p: 12, change: shuffled, draws: 100}
    - {graph: chain, data: ordinal, sizes: [600, 200], p: 12}
    - {graph: chain, data: ordinal, sizes: [300, 40], p: 12}
    - {graph: two_hubs, data: ordinal, sizes: [600, 200], p: 12}
    - {graph: chain, data: yes_no, sizes: [1000, 500], p: 12}
    - {graph: chain, data: mostly_zero, sizes: [600, 300], p: 10}
    - {graph: chain, data: log_ratios, sizes: [400, 150], p: 20}
    - {graph: chain, data: persistent, sizes: [300, 300, 300], p: 12}
    # These two are slow, and are here for their times.
    - {graph: chain, data: scattered_gaps, sizes: [500, 500], p: 50, draws: 40}
    - {graph: chain, data: ordinal, sizes: [500, 500], p: 50, draws: 40}
    # These two withdraw the promise.
    - {graph: two_hubs, data: log_ratios, sizes: [300, 100], p: 20, draws: 40}
    - {graph: chain, data: volatile, sizes: [300, 300, 300], p: 12, draws: 40}
  splits: # The first p columns.
    - {file: bfi.csv.gz, sizes: [800, 300], p: 12}
    - {file: stockdata_logreturns.csv.gz, sizes: [1000, 250], p: 20}
    - {file: sachs.csv.gz, sizes: [800, 300], p: 11, covariance: spearman}
    - {file: isolet1560.csv.gz, sizes: [800, 300], p: 20}
    - {file: khan.csv.gz, sizes: [38, 25], p: 25}
