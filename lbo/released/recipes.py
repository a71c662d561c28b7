"""What earlier releases trained by default, so that their checkpoints still resume."""

from typing import NamedTuple


class Changed(NamedTuple):
    """Choices of `lbo train` whose defaults have changed, and the sections in which they have."""

    choices: tuple[str, ...]
    sections: tuple[str, ...]


# By the class of the network that those choices train.
CHANGED_DEFAULTS = {
    "lbo.learned.TianNetwork": Changed(
        ("model=tian", "experiment=tian_training", "experiment=tian_instance"),
        ("model", "data", "loss", "optimizer"),
    ),
    "lbo.learned.SpectralNetwork": Changed(("model=eigenvalue_limits",), ("loss",)),
}

# The file in conf/loss/ that `loss: {_target_: null}` in a checkpoint stands for: that of the
# first of these classes to which its network belongs. Later checkpoints name their loss.
UNNAMED_LOSSES = {
    "lbo.learned.MetricNetwork": "dual_gain",
    "lbo.learned.Architecture": "log_gap",
    "torch.nn.Module": "estimation_error",
}
