"""The classical solvers, and the driver loop that runs every solver."""

from sklearn.exceptions import ConvergenceWarning

from lbo.solvers.admm import ADMM
from lbo.solvers.barrier_bcd import BarrierBCD
from lbo.solvers.base import Solver
from lbo.solvers.bcd import BCD
from lbo.solvers.conic import CVXPY
from lbo.solvers.dual_anderson import DualAnderson
from lbo.solvers.dual_gradient import FISTA, PFBS
from lbo.solvers.dual_newton import DualNewton
from lbo.solvers.dual_subspace import DualSubspace
from lbo.solvers.ladmm import LADMM
from lbo.solvers.lorec import Lorec
from lbo.solvers.mm import MM
from lbo.solvers.proxgrad import ProxGrad
from lbo.solvers.quic import QUIC
from lbo.solvers.sau import SAU
from lbo.solvers.solution import LowRankSolution, Record, Solution, Status
from lbo.solvers.spg import SPG
from lbo.solvers.statistical import statistical_tol
from lbo.solvers.toeplitz_admm import DualADMM, PrimalADMM
from lbo.solvers.toeplitz_newton import ToeplitzNewton
from lbo.solvers.tosa import TOSA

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
    "BarrierBCD",
    "ConvergenceWarning",
    "DualADMM",
    "DualAnderson",
    "DualNewton",
    "DualSubspace",
    "Lorec",
    "LowRankSolution",
    "PrimalADMM",
    "ProxGrad",
    "Record",
    "Solution",
    "Solver",
    "Status",
    "ToeplitzNewton",
    "statistical_tol",
]
