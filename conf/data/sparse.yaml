defaults: [banded, _self_]
source: {families: [{family: sparse, q: [0.1, 0.9]}]}
