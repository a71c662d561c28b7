defaults: [banded, _self_]
source: {families: [{family: grid}]}
