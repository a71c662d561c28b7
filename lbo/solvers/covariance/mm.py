"""Majorise-minimise for the covariance problem, by the proximal distance principle."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from lbo import linalg as la
from lbo.linalg.momentum import Momentum
from lbo.problems import CovarianceProblem, Pair
from lbo.problems.validation import require_positive
from lbo.solvers.base import Solver

# Beyond this, S is lost to rounding in S + ρ·Π(V).
_LARGEST_RHO = 1e10


class MMState(NamedTuple):
    pair: Pair
    momentum: Momentum
    rho: float


@dataclass(frozen=True)
class MM(Solver[CovarianceProblem, MMState]):
    """The proximal distance algorithm, with Nesterov's extrapolation and restarts.

    The eigenvalue limits become the penalty ρ/2·dist(X)², which ρ/2·‖X − Π(V)‖² majorises at V:

        X ← soft(S + ρ·Π(V), W)/(1 + ρ)

    The penalty leaves a gap of order 1/ρ, and steps shrink as ρ grows, so tight tolerances are
    slow. ρ grows only while the penalty, not the unfinished minimisation, dominates the gap.

    Parameters
    ----------
    rho : float
        The first ρ.
    growth : float
        The factor, above 1, by which ρ grows.
    """

    rho: float = 1.0
    growth: float = 1.2

    name = "mm"
    solves = (CovarianceProblem,)
    batched = False

    def __post_init__(self) -> None:
        require_positive(rho=self.rho)
        if not 1 < self.growth < math.inf:
            raise ValueError(f"growth is {self.growth}, but it must be a finite number above 1.")

    def init(self, problem: CovarianceProblem, start: Pair) -> MMState:
        return MMState(start, Momentum(start.matrix), self.rho)

    def step(self, problem: CovarianceProblem, state: MMState) -> MMState:
        V, rho = state.momentum.ahead, state.rho
        projected = la.spectral_map(V, problem.limit)
        X, U = problem.regularizer.split(problem.S + rho * projected, 1 / (1 + rho))
        unfinished, outside = X - V, projected - V
        if rho * la.inner(unfinished, unfinished) <= la.inner(outside, outside):
            rho = min(self.growth * rho, _LARGEST_RHO)
        return MMState(Pair(X, U), state.momentum.after(state.pair.matrix, X), rho)

    def candidate(self, problem: CovarianceProblem, state: MMState) -> Pair:
        return state.pair
