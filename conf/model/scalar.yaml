defaults: [solver, _self_]
network: {schedule: scalar, eta: false, xi: false}
