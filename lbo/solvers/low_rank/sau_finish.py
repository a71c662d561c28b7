"""The steps at μ = 0 that end smoothing alternating updates with exact zeros."""

from dataclasses import dataclass, field, replace
from typing import Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems.low_rank import LowRankSparseProblem
from lbo.solvers.accelerators.anderson import Anderson

# While the floor binds, entries near their cutoff can enter and leave for ever.
_MOST_FREE_STEPS = 10
_DEPTH = 8
# A mixed point is dropped if its step is this many times the one before it.
_TOLERATED_GROWTH = 2.0


@dataclass(frozen=True)
class Finish:
    """Choose the support by exact q-thresholding, then converge on it.

    While the support is free, with Λ the multiplier of the floor and Π the projection onto it:

    R ← threshold(S − L + Λ);  Λ ← Π(R − Λ) − (R − Λ);  L ← prox(L − G/ℓ)

    Once it repeats, the penalty is replaced at each step by the weighted ℓ1 norm that touches it
    at R, so zeros stay zeros. R and Λ then take ADMM steps, with Anderson mixing. Neither kind of
    step is a descent step, because R meets the floor only in the limit.
    """

    L: Tensor
    R: Tensor
    multiplier: Tensor
    free_steps: int = _MOST_FREE_STEPS
    move: float = torch.inf
    mixed: Tensor | None = None  # L, R and Λ to step from, one above the other.
    memory: Anderson = field(default_factory=lambda: Anderson(_DEPTH))

    @property
    def point(self) -> Tensor:
        return torch.cat([self.L, self.R, self.multiplier])

    def advance(self, problem: LowRankSparseProblem) -> Self:
        return self._choose_support(problem) if self.free_steps else self._converge(problem)

    def _choose_support(self, problem: LowRankSparseProblem) -> Self:
        R = problem.threshold(problem.S - self.L + self.multiplier)
        L, _ = problem.low_rank_step(self.L, R)
        new = replace(self, L=L, R=R, multiplier=problem.shortfall(R - self.multiplier))
        settled = self.free_steps < _MOST_FREE_STEPS and torch.equal(R == 0, self.R == 0)
        move = float(torch.dist(new.point, self.point))
        return replace(new, move=move, free_steps=0 if settled else self.free_steps - 1)

    def _converge(self, problem: LowRankSparseProblem) -> Self:
        point = self.point if self.mixed is None else self.mixed
        L, R, earlier = point.chunk(3)
        multiplier = problem.shortfall(R - earlier)
        target = problem.S - L + R + 2 * multiplier - earlier
        R = la.symmetrize(la.soft_threshold(target, problem.slopes(self.R))) / 2
        new = replace(self, L=problem.low_rank_step(L, R)[0], R=R, multiplier=multiplier)
        output = new.point
        move = float(torch.dist(output, point))
        if len(self.memory.outputs) > 1 and move > _TOLERATED_GROWTH * self.move:
            return replace(self, mixed=None, memory=Anderson(_DEPTH))
        memory = self.memory if torch.equal(R == 0, self.R == 0) else Anderson(_DEPTH)
        memory = memory.push(output, output - point)
        return replace(new, move=move, mixed=memory.mix(), memory=memory)
