defaults: [banded, _self_]
source: {families: [{family: block, size: [5, 50]}]}
