"""Networks that pose the problem: they predict its weights, and perhaps its target."""

from lbo.learned.estimation.ordered_covariance import OrderedCovarianceNetwork
from lbo.learned.estimation.ordered_precision import OrderedPrecisionNetwork
from lbo.learned.estimation.penalty_network import PenaltyNetwork
from lbo.learned.estimation.precision import PrecisionPenaltyNetwork
from lbo.learned.estimation.prediction import Prediction, predict

__all__ = [
    "OrderedCovarianceNetwork",
    "OrderedPrecisionNetwork",
    "PenaltyNetwork",
    "PrecisionPenaltyNetwork",
    "Prediction",
    "predict",
]
