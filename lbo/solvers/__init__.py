"""The classical solvers, and the driver loop that runs every solver."""

from sklearn.exceptions import ConvergenceWarning

from lbo.solvers.admm import ADMM
from lbo.solvers.base import Solver
from lbo.solvers.bcd import BCD
from lbo.solvers.conic import CVXPY
from lbo.solvers.dual_anderson import DualAnderson
from lbo.solvers.dual_gradient import FISTA, PFBS
from lbo.solvers.ladmm import LADMM
from lbo.solvers.mm import MM
from lbo.solvers.proxgrad import ProxGrad
from lbo.solvers.quic import QUIC
from lbo.solvers.solution import Record, Solution, Status
from lbo.solvers.spg import SPG
from lbo.solvers.statistical import statistical_tol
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
    "SPG",
    "TOSA",
    "ConvergenceWarning",
    "DualAnderson",
    "ProxGrad",
    "Record",
    "Solution",
    "Solver",
    "Status",
    "statistical_tol",
]
