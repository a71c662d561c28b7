"""The classical solvers, and the driver loop that runs every solver."""

from sklearn.exceptions import ConvergenceWarning

from lbo.solvers.base import Solver, Stalled
from lbo.solvers.conic import CVXPY
from lbo.solvers.covariance.barrier_bcd import BarrierBCD
from lbo.solvers.covariance.correlation_newton import CorrelationNewton
from lbo.solvers.covariance.dual_anderson import DualAnderson
from lbo.solvers.covariance.dual_gradient import FISTA, PFBS
from lbo.solvers.covariance.dual_newton import DualNewton
from lbo.solvers.covariance.dual_subspace import DualSubspace
from lbo.solvers.covariance.mm import MM
from lbo.solvers.covariance.tosa import TOSA
from lbo.solvers.low_rank.lorec import Lorec
from lbo.solvers.low_rank.sau import SAU
from lbo.solvers.precision.bcd import BCD
from lbo.solvers.precision.proxgrad import ProxGrad
from lbo.solvers.precision.quic import QUIC
from lbo.solvers.precision.spg import SPG
from lbo.solvers.solution import (
    KroneckerSolution,
    LatentSolution,
    LowRankSolution,
    Record,
    Solution,
    Status,
)
from lbo.solvers.splitting.admm import ADMM
from lbo.solvers.splitting.anderson_admm import AndersonADMM
from lbo.solvers.splitting.ladmm import LADMM
from lbo.solvers.statistical import statistical_tol
from lbo.solvers.toeplitz.admm import DualADMM, PrimalADMM
from lbo.solvers.toeplitz.newton import ToeplitzNewton

__all__ = [
    "ADMM",
    "BCD",
    "CVXPY",
    "FISTA",
    "LADMM",
    "MM",
    "PFBS",
    "QUIC",
    "SAU",
    "SPG",
    "TOSA",
    "AndersonADMM",
    "BarrierBCD",
    "ConvergenceWarning",
    "CorrelationNewton",
    "DualADMM",
    "DualAnderson",
    "DualNewton",
    "DualSubspace",
    "KroneckerSolution",
    "LatentSolution",
    "Lorec",
    "LowRankSolution",
    "PrimalADMM",
    "ProxGrad",
    "Record",
    "Solution",
    "Solver",
    "Stalled",
    "Status",
    "ToeplitzNewton",
    "statistical_tol",
]
