"""The spectral projected gradient method on the dual of the graphical lasso."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import Pair, PrecisionProblem
from lbo.solvers.base import Solver
from lbo.solvers.precision.descent import MOST_HALVINGS, ROUNDING, Factored, barzilai_borwein
from lbo.solvers.settings import require_whole

# Armijo's rule: the share of the first-order gain that a step must achieve.
_SUFFICIENT = 1e-4


class SPGState(NamedTuple):
    U: Tensor
    covariance: Factored
    alpha: float
    values: tuple[float, ...]


@dataclass(frozen=True)
class SPG(Solver[PrecisionProblem, SPGState]):
    """Maximise log det(S + U) over the box |U| ≤ W, after Birgin, Martínez and Raydan.

        D = clip(U + α(S + U)⁻¹, W) − U;  U ← U + tD

    α is the Barzilai-Borwein step. t is halved from 1 until the value sufficiently exceeds the
    lowest of the last few. The matrix is (S + U)⁻¹, with zeros where the box does not bind.

    Parameters
    ----------
    memory : int
        How many values the line search looks back on; 1 makes it monotone.
    """

    memory: int = 10

    name = "spg"
    solves = (PrecisionProblem,)
    batched = False
    honours_floor = False
    max_iter = 20_000

    def __post_init__(self) -> None:
        require_whole(1, memory=self.memory)

    def init(self, problem: PrecisionProblem, start: Pair) -> SPGState:
        covariance = Factored(problem.S + start.dual)
        alpha = 1 / float(la.diagonal(covariance.inverse).mean()) ** 2
        return SPGState(start.dual, covariance, alpha, (covariance.logdet,))

    def step(self, problem: PrecisionProblem, state: SPGState) -> SPGState:
        X = state.covariance.inverse
        U = problem.regularizer.project(state.U + state.alpha * X)
        gain = _SUFFICIENT * float(la.inner(X, U - state.U))
        reference = min(state.values)
        reference -= ROUNDING * (abs(reference) + problem.p)
        for _ in range(MOST_HALVINGS):
            covariance = Factored(problem.S + U)
            if covariance.logdet >= reference + gain:
                alpha = barzilai_borwein(U - state.U, X - covariance.inverse, state.alpha)
                values = (*state.values, covariance.logdet)[-self.memory :]
                return SPGState(U, covariance, alpha, values)
            U, gain = (U + state.U) / 2, gain / 2
        return state._replace(alpha=state.alpha / 2)

    def candidate(self, problem: PrecisionProblem, state: SPGState) -> Pair:
        X = state.covariance.inverse
        binds = (state.U + state.alpha * X).abs() >= problem.weights
        return Pair(torch.where(binds, X, 0.0), state.U)
