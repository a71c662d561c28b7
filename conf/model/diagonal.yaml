# The unrolled network with a step for each variable, and the exact proxes.
defaults: [solver, _self_]
network: {schedule: diagonal, eta: false, xi: false}
