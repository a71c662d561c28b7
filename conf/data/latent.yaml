# The mix, nearly always with common factors, and with a rank penalty for each matrix.
defaults: [mix, _self_]
source: {n: [40, 1500], factors: 0.85}
penalties: {level: [0.02, 0.25]}
settings:
  rank_penalty: {range: [0.3, 4.0], logarithmic: true, scale: variance}
