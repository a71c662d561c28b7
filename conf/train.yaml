defaults:
  - _self_
  - data: mix
  - loss: null
  - optimizer: adam
  - scheduler: warmup_cosine
  - model: solver
  - problem: precision
  - trainer: cpu
  - logger: csv
  - experiment: null

seed: 0
# Null is the network's own `default_loss`, and estimation_error for a penalty.
loss: {_target_: null}
# Your modules that register problems, solvers or architectures.
imports: []
# Weights to fine-tune: a .safetensors or .ckpt file, or "shipped". Null starts afresh.
init: null
# The matrices are small, so one thread is as fast as many. Null leaves it to torch.
threads: 1
# More Lightning callbacks, by name, each with a _target_.
callbacks: {}

hydra:
  run:
    dir: outputs/train/${now:%Y-%m-%d_%H-%M-%S}
  help:
    header: |
      Train a learned solver or a learned penalty. Change any setting below as key=value.

      Example: lbo train problem=covariance trainer.max_epochs=5 hydra.run.dir=outputs/mine
