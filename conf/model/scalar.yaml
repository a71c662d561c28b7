# The unrolled network with one step for all entries, and the exact proxes.
defaults: [solver, _self_]
network: {schedule: scalar, eta: false, xi: false}
