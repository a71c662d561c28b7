"""Accelerated proximal gradient for the convex low-rank-plus-sparse problem."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo.linalg.momentum import Momentum
from lbo.penalties import Nuclear
from lbo.problems.base import Pair
from lbo.problems.low_rank_convex import LorecProblem
from lbo.solvers.base import Solver


class LorecState(NamedTuple):
    L: Tensor
    momentum: Momentum
    move: float


@dataclass(frozen=True)
class Lorec(Solver[LorecProblem, LorecState]):
    """L ← soft-threshold the eigenvalues of S − soft(S − L̂, W) by λ, where L̂ carries momentum.

    Minimising over the sparse part leaves a Huber loss in L, whose gradient has the Lipschitz
    constant 1. The momentum is dropped whenever it opposes the step.
    """

    name = "lorec"
    solves = (LorecProblem,)
    batched = False

    def init(self, problem: LorecProblem, start: Pair) -> LorecState:
        return LorecState(start.matrix[0], Momentum(start.matrix[0]), torch.inf)

    def step(self, problem: LorecProblem, state: LorecState) -> LorecState:
        ahead = state.momentum.ahead
        L = Nuclear(problem.rank_penalty).prox(problem.S - problem.sparse_part(ahead), 1.0)
        return LorecState(L, state.momentum.after(state.L, L), float(torch.dist(L, ahead)))

    def candidate(self, problem: LorecProblem, state: LorecState) -> Pair:
        return problem.completed(state.L)

    def estimate(self, problem: LorecProblem, state: LorecState) -> float | None:
        return state.move / float(problem.p * problem.mean_variance)
