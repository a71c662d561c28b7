"""The classical solvers, and the driver loop that runs every solver."""

from sklearn.exceptions import ConvergenceWarning

from lbo.solvers.admm import ADMM
from lbo.solvers.base import Solver
from lbo.solvers.bcd import BCD
from lbo.solvers.dual_anderson import DualAnderson
from lbo.solvers.ladmm import LADMM
from lbo.solvers.solution import Record, Solution, Status

__all__ = [
    "ADMM",
    "BCD",
    "LADMM",
    "ConvergenceWarning",
    "DualAnderson",
    "Record",
    "Solution",
    "Solver",
    "Status",
]
