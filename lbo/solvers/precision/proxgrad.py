"""Proximal gradient descent on the primal, with backtracking."""

from dataclasses import dataclass
from typing import NamedTuple

from lbo import linalg as la
from lbo.problems import BarrierProblem, Pair, PrecisionProblem
from lbo.solvers.base import Solver
from lbo.solvers.precision.descent import MOST_HALVINGS, LogDet, PrimalPoint, barzilai_borwein


class ProxGradState(NamedTuple):
    point: PrimalPoint
    t: float


@dataclass(frozen=True)
class ProxGrad(Solver[LogDet, ProxGradState]):
    """X ← soft(X − t∇F(X), tW), for the graphical lasso and for the barrier problem.

    The step t starts at the Barzilai-Borwein value. It is halved until the new X is positive
    definite and F(X + Δ) ≤ F(X) + ⟨∇F(X), Δ⟩ + ‖Δ‖²/(2t), so the objective never rises.
    Every trial costs a Cholesky factorisation.
    """

    name = "proxgrad"
    solves = (PrecisionProblem, BarrierProblem)
    batched = False
    honours_floor = False
    max_iter = 20_000

    def init(self, problem: LogDet, start: Pair) -> ProxGradState:
        return ProxGradState(PrimalPoint.first(problem, start), float(problem.natural_step))

    def step(self, problem: LogDet, state: ProxGradState) -> ProxGradState:
        here, t = state
        for _ in range(MOST_HALVINGS):
            X = problem.regularizer.prox(here.X - t * here.gradient, t)
            there, move = PrimalPoint.at(problem, X), X - here.X
            allowed = float(la.inner(here.gradient + move / (2 * t), move))
            if there.value - here.value <= allowed + here.noise:
                t = barzilai_borwein(move, there.gradient - here.gradient, t)
                return ProxGradState(there, t)
            t /= 2
        return ProxGradState(here, max(t, 1e-200))

    def candidate(self, problem: LogDet, state: ProxGradState) -> Pair:
        return state.point.pair
