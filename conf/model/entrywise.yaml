defaults: [solver, _self_]
network: {schedule: entrywise, eta: false, xi: false}
