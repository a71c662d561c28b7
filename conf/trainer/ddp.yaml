# Spawned processes also work inside a sweep. Across machines, set strategy=ddp and +num_nodes.
defaults: [cpu, _self_]
accelerator: auto
devices: 2
strategy: ddp_spawn
