defaults: [banded, _self_]
source: {families: [{family: toeplitz, rho: [0.1, 0.95]}]}
