# The mix, as two to `groups` related groups under the group or the fused penalty.
defaults: [mix, _self_]
_target_: lbo.training.group_data.GroupData
groups: 5
source: {n: [40, 600], factors: 0.75, standardize: 1.0}
penalties: {level: [0.03, 0.25]}
settings:
  coupling: {range: [0.01, 0.2], logarithmic: true}
  kind: {range: fused, probability: 0.55}
