"""The objectives: each knows its value, its prox and how to certify an answer."""

from lbo.problems.barrier import BarrierProblem
from lbo.problems.base import Certificate, Pair, Problem, SpectralProblem
from lbo.problems.covariance import CovarianceProblem
from lbo.problems.precision import PrecisionProblem

__all__ = [
    "BarrierProblem",
    "Certificate",
    "CovarianceProblem",
    "Pair",
    "PrecisionProblem",
    "Problem",
    "SpectralProblem",
]
