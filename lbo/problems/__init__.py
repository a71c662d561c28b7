"""The objectives: each knows its value, its prox and how to certify an answer."""

from lbo.problems.barrier import BarrierProblem
from lbo.problems.base import Certificate, Pair, Problem, UnboundedError
from lbo.problems.correlation import CorrelationProblem
from lbo.problems.covariance import CovarianceProblem
from lbo.problems.joint import JointProblem
from lbo.problems.kronecker import KroneckerProblem
from lbo.problems.latent import LatentProblem
from lbo.problems.least_squares import LeastSquaresProblem
from lbo.problems.logdet import LogDetProblem
from lbo.problems.low_rank import LowRankSparseProblem
from lbo.problems.low_rank_convex import LorecProblem
from lbo.problems.precision import PrecisionProblem
from lbo.problems.spectral import SpectralProblem
from lbo.problems.tiled import PenaltyTooSmallError, TiledProblem
from lbo.problems.toeplitz import ToeplitzProblem

__all__ = [
    "BarrierProblem",
    "Certificate",
    "CorrelationProblem",
    "CovarianceProblem",
    "JointProblem",
    "KroneckerProblem",
    "LatentProblem",
    "LeastSquaresProblem",
    "LogDetProblem",
    "LorecProblem",
    "LowRankSparseProblem",
    "Pair",
    "PenaltyTooSmallError",
    "PrecisionProblem",
    "Problem",
    "SpectralProblem",
    "TiledProblem",
    "ToeplitzProblem",
    "UnboundedError",
]
