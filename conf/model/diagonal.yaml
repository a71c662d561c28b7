defaults: [solver, _self_]
network: {schedule: diagonal, eta: false, xi: false}
