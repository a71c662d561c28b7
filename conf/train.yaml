defaults:
  - _self_
  - data: mix
  - model: solver
  - problem: precision
  - trainer: cpu
  - logger: csv
  - experiment: null

seed: 0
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
      Train a learned solver or a learned penalty.

      Example: lbo train problem=covariance trainer.max_epochs=5 hydra.run.dir=outputs/mine
