# The unrolled network with a step for each entry, and the exact proxes.
defaults: [solver, _self_]
network: {eta: false, xi: false}
