defaults: [solver, _self_]
network: {schedule: entrywise, eta: true, xi: false}
