"""Accelerated proximal gradient for the convex low-rank-plus-sparse problem."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems.base import Pair
from lbo.problems.low_rank_convex import LorecProblem
from lbo.solvers.base import Solver


class LorecState(NamedTuple):
    L: Tensor
    ahead: Tensor
    run_length: int  # Steps since the momentum was last dropped.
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
        return LorecState(start.matrix[0], start.matrix[0], 0, torch.inf)

    def step(self, problem: LorecProblem, state: LorecState) -> LorecState:
        target = problem.S - problem.sparse_part(state.ahead)
        L = la.spectral_map(target, lambda d: la.soft_threshold(d, problem.rank_penalty))
        step, change = L - state.ahead, L - state.L
        k = state.run_length + 1 if la.inner(step, change) > 0 else 0
        return LorecState(L, L + k / (k + 3) * change, k, float(torch.linalg.matrix_norm(step)))

    def candidate(self, problem: LorecProblem, state: LorecState) -> Pair:
        return problem.completed(state.L)

    def estimate(self, problem: LorecProblem, state: LorecState) -> float | None:
        return state.move / float(problem.p * problem.mean_variance)
