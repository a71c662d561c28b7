# The unrolled network without ξ.
defaults: [solver, _self_]
network: {xi: false}
