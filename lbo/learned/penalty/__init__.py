"""Networks that pose the problem: they predict its weights, and perhaps its target."""

from lbo.learned.penalty.base import PenaltyArchitecture, Prediction, predict
from lbo.learned.penalty.interface import (
    NAMES,
    learned_penalty,
    ordered_penalty,
    penalty_network,
    prediction,
)
from lbo.learned.penalty.network import PenaltyNetwork
from lbo.learned.penalty.ordered_covariance import OrderedCovarianceNetwork
from lbo.learned.penalty.ordered_precision import OrderedPrecisionNetwork
from lbo.learned.penalty.precision import PrecisionPenaltyNetwork

__all__ = [
    "NAMES",
    "OrderedCovarianceNetwork",
    "OrderedPrecisionNetwork",
    "PenaltyArchitecture",
    "PenaltyNetwork",
    "PrecisionPenaltyNetwork",
    "Prediction",
    "learned_penalty",
    "ordered_penalty",
    "penalty_network",
    "predict",
    "prediction",
]
