"""Forward-backward splitting, plain and accelerated, on the dual of the covariance problems.

On the primal, the backward step would be the prox of the penalty and the eigenvalue limits
together. That has no closed form, and thresholding then projecting converges to the wrong
matrix. The dual is smooth over the box |U| ≤ W, and its gradient X(U) is 1-Lipschitz.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.momentum import Momentum
from lbo.problems import BarrierProblem, CovarianceProblem, Pair
from lbo.solvers.base import Solver

LeastSquares = CovarianceProblem | BarrierProblem

# Backtracking first tries the last step times this, or the step could only ever shrink.
_GROWTH = 1.25


class DualPoint(NamedTuple):
    """U, its dual value, and the gradient there: the X that minimises the Lagrangian."""

    U: Tensor
    value: Tensor
    X: Tensor

    @classmethod
    def at(cls, problem: LeastSquares, U: Tensor) -> "DualPoint":
        d, Q = torch.linalg.eigh(problem.S - U)
        X = la.compose(Q, problem.minimiser_eigenvalues(d))
        return cls(U, problem.dual_value(U, d), X)

    def ascend(self, problem: LeastSquares, alpha: float) -> Pair:
        """Ψ = soft(X + U/α, W/α) and U ← clip(U + αX, W): (6) and (8) of Li and Zhao."""
        return Pair(*problem.regularizer.split(torch.add(self.U, self.X, alpha=alpha), 1 / alpha))


class PFBSState(NamedTuple):
    pair: Pair
    alpha: float
    point: DualPoint | None = None  # At `pair.dual`, if a line search has already been there.


@dataclass(frozen=True)
class PFBS(Solver[LeastSquares, PFBSState]):
    """Proximal forward-backward splitting on the dual: U ← clip(U + α·X(U), W).

    On a `BarrierProblem` this is the dual proximal gradient method (LAL-ADM) of Li and Zhao.

    Parameters
    ----------
    alpha : float
        The step: below 2 if it is fixed, else the first one to try.
    backtracking : bool
        Lengthen the step by a quarter each iteration, then halve it until the dual value gains
        what (11) of Li and Zhao asks. Every trial costs an eigendecomposition.
    """

    alpha: float = 1.0
    backtracking: bool = False

    name = "pfbs"
    solves = (CovarianceProblem, BarrierProblem)
    batched = False

    def __post_init__(self) -> None:
        if not 0 < self.alpha < (math.inf if self.backtracking else 2):
            raise ValueError(
                f"alpha is {self.alpha}, but it must be positive, and below 2 unless "
                "backtracking=True."
            )

    def init(self, problem: LeastSquares, start: Pair) -> PFBSState:
        return PFBSState(start, self.alpha)

    def step(self, problem: LeastSquares, state: PFBSState) -> PFBSState:
        here, alpha = state.point or DualPoint.at(problem, state.pair.dual), state.alpha
        if not self.backtracking:
            return PFBSState(here.ascend(problem, alpha), alpha)
        while True:
            pair = here.ascend(problem, alpha)
            there, move = DualPoint.at(problem, pair.dual), pair.dual - here.U
            promised = la.inner(here.X - move / (2 * alpha), move)
            # A step of 1 always passes, but for rounding.
            if alpha <= 1 or there.value - here.value > promised:
                return PFBSState(pair, _GROWTH * alpha, there)
            alpha = max(alpha / 2, 1.0)

    def candidate(self, problem: LeastSquares, state: PFBSState) -> Pair:
        return state.pair

    def label(self, state: PFBSState | None) -> str:
        return "backtracking_pfbs" if self.backtracking else self.name


class FISTAState(NamedTuple):
    pair: Pair
    momentum: Momentum


@dataclass(frozen=True)
class FISTA(Solver[LeastSquares, FISTAState]):
    """Accelerated forward-backward splitting on the dual, with step 1.

        U₊ = clip(V + X(V), W);  t₊ = (1 + √(1 + 4t²))/2;  V ← U₊ + (t − 1)/t₊·(U₊ − U)

    Parameters
    ----------
    restart : bool
        Drop the momentum whenever it opposes the step: ⟨U₊ − V, U₊ − U⟩ < 0.
    """

    restart: bool = True

    name = "fista"
    solves = (CovarianceProblem, BarrierProblem)
    batched = False

    def init(self, problem: LeastSquares, start: Pair) -> FISTAState:
        return FISTAState(start, Momentum(start.dual))

    def step(self, problem: LeastSquares, state: FISTAState) -> FISTAState:
        pair = DualPoint.at(problem, state.momentum.ahead).ascend(problem, 1.0)
        return FISTAState(pair, state.momentum.after(state.pair.dual, pair.dual, self.restart))

    def candidate(self, problem: LeastSquares, state: FISTAState) -> Pair:
        return state.pair
