"""Block coordinate descent for the graphical lasso, on the CPU."""

from dataclasses import dataclass, field, replace
from typing import Self

from lbo.linalg.rounding import LARGE
from lbo.problems import Pair, PrecisionProblem
from lbo.problems.prediction import Forecast, Previous
from lbo.solvers.base import Solver
from lbo.solvers.budget import Budget
from lbo.solvers.precision import packing
from lbo.solvers.precision.large import LargeDescent
from lbo.solvers.precision.members import MemberDescents

Descent = LargeDescent | MemberDescents


@dataclass(frozen=True)
class BCD(Solver[PrecisionProblem, Descent]):
    """The graphical lasso of Friedman, Hastie and Tibshirani; an iteration is a sweep of columns.

    Each column of the covariance C = S + U becomes Cβ, where β solves a lasso, and goes a little
    further where β is zero. Coefficients are kept between sweeps, and the lassos are solved more
    exactly as the sweeps settle. If C turns out not to be positive definite, the descent starts
    again from a point that is, and without overshooting, which keeps it so.

    Threads share the columns of a large matrix, or the members of a batch. A time limit ends
    their sweep midway.

    Parameters
    ----------
    budget : Budget, optional
        The tolerance and the time limit that the sweeps see. `lbo.solve` replaces it with its own.
    """

    budget: Budget | None = field(default=None, repr=False, compare=False, kw_only=True)

    name = "bcd"
    solves = (PrecisionProblem,)
    honours_floor = False
    certifies_start = False
    uses_scipy = True
    max_iter = 2000
    matrices = 4

    def prepare(self, problem: PrecisionProblem, budget: Budget) -> Self:
        return replace(self.aim(budget.tol), budget=budget)

    def begin(self, problem: PrecisionProblem, previous: Previous) -> Descent:
        """The problem's cold start and a forecast go straight into the kernels' arrays."""
        redefined = type(problem).start is not PrecisionProblem.start or type(self) is not BCD
        if redefined or not (previous is None or isinstance(previous, Forecast)):
            return super().begin(problem, previous)
        return self._descent(problem, previous)

    def init(self, problem: PrecisionProblem, start: Pair) -> Descent:
        return self._descent(problem, start)

    def step(self, problem: PrecisionProblem, state: Descent) -> Descent:
        state.sweep(self.budget)
        return state

    def estimate(self, problem: PrecisionProblem, state: Descent) -> float | None:
        return state.estimate()

    def candidate(self, problem: PrecisionProblem, state: Descent) -> Pair:
        if isinstance(state, LargeDescent):
            state.make_room()
        return packing.pack(problem, state.data, state.C, state.coefficients)

    def _descent(self, problem: PrecisionProblem, previous: Previous) -> Descent:
        data = packing.data_of(problem)
        start = packing.start_from(data, previous)
        if problem.p >= LARGE and len(data.S) == problem.p:
            return LargeDescent(data, start, single=not (self.budget and self.budget.traces))
        return MemberDescents(problem, data, start, self.budget.tol if self.budget else 0.0)
