defaults: [banded, _self_]
source: {families: [{family: factor, m: [3, 10]}]}
