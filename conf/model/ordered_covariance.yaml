defaults: [penalty, _self_]
network:
  _target_: lbo.learned.penalty.OrderedCovarianceNetwork
