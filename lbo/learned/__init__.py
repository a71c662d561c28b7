"""The learned solver, the learned penalty, and their shipped weights."""

from lbo.learned.inspection import schedule
from lbo.learned.penalty import learned_penalty
from lbo.learned.solver import LBO, UntrainedLBO
from lbo.learned.storage import load
from lbo.learned.unrolled.network import UnrolledConfig, UnrolledNetwork

__all__ = [
    "LBO",
    "UnrolledConfig",
    "UnrolledNetwork",
    "UntrainedLBO",
    "learned_penalty",
    "load",
    "schedule",
]
