# Pairwise, noisy and stressed correlations of the laws in the mix, with weights and floors.
defaults: [dependent, _self_]
_target_: lbo.training.correlation_data.CorrelationData
source: {n: [25, 400]}
penalties: null
settings:
  floor: {range: [0.001, 0.1], logarithmic: true, probability: 0.3}
