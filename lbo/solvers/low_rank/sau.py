"""Smoothing alternating updates for the Lq low-rank-plus-sparse problem."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.penalties.lq import lq_jump, lq_norm
from lbo.problems.base import Pair
from lbo.problems.low_rank import LowRankSparseProblem
from lbo.problems.validation import require_positive
from lbo.solvers.base import Solver
from lbo.solvers.low_rank.sau_finish import Finish
from lbo.solvers.settings import require_whole

# A step ΔR must lower the smoothed objective by this times ½‖ΔR‖².
_SUFFICIENT_DECREASE = 1e-4
_MOST_HALVINGS = 60
# A level ends early once a step is this small beside μ.
_SETTLED = 1e-2


class Smoothing(NamedTuple):
    """The state while μ > 0. `value` is the smoothed objective (16)."""

    L: Tensor
    R: Tensor
    mu: float
    value: float
    step_size: float = 1.0
    level: int = 0
    n_iter: int = 0  # Within this level.
    move: float = torch.inf


@dataclass(frozen=True)
class SAU(Solver[LowRankSparseProblem, Smoothing | Finish]):
    """Algorithms 1 and 2 of Wang et al., followed by steps at μ = 0 that give exact zeros.

    At each smoothing level, |r| becomes r²/(2μ) + μ/2 for |r| ≤ μ, and with G = L + R − S

    L ← prox(L − G/ℓ), which q-thresholds eigenvalues
    R ← Π(R − α∇F_μ), with α by backtracking

    so that the smoothed objective F_μ never rises. Smoothing leaves no exact zeros, and its steps
    shrink with μ. So a few levels only place the iterate, and `Finish` takes it from there.

    Parameters
    ----------
    levels : int
        How many values of μ to use. With 0 there is no smoothing, which suits a warm start.
        Nor is there any if the penalty forces a zero, or is zero everywhere.
    level_iterations : int
        The most iterations at one level.
    mu : float, optional
        The first μ. By default half the smallest value that q-thresholding with the median
        weight can give.
    decay : float
        The factor τ from one μ to the next, between 0 and 1.
    """

    levels: int = 3
    level_iterations: int = 8
    mu: float | None = None
    decay: float = 0.5

    name = "sau"
    solves = (LowRankSparseProblem,)
    batched = False

    def __post_init__(self) -> None:
        require_positive(level_iterations=self.level_iterations, mu=self.mu)
        require_whole(0, levels=self.levels)
        if not 0 < self.decay < 1:
            raise ValueError(f"decay is {self.decay}, but it must lie between 0 and 1.")

    def init(self, problem: LowRankSparseProblem, start: Pair) -> Smoothing | Finish:
        L, R = start.matrix
        weights = problem.weights[problem.weights > 0]
        # A forced zero has no finite smooth penalty, and without a penalty nothing needs one.
        if self.levels == 0 or len(weights) == 0 or weights.isinf().any():
            return Finish(L, R, start.dual)
        mu = self.mu or float(lq_jump(weights.median(), problem.q)) / 2
        return Smoothing(L, R + problem.shortfall(R), mu, torch.inf)

    def step(self, problem: LowRankSparseProblem, state: Smoothing | Finish) -> Smoothing | Finish:
        if isinstance(state, Finish):
            return state.advance(problem)
        if state.n_iter < self.level_iterations and state.move > _SETTLED * state.mu:
            return _alternate(problem, state)
        if state.level + 1 == self.levels:
            return Finish(state.L, state.R, torch.zeros_like(state.R)).advance(problem)
        lower = state._replace(mu=self.decay * state.mu, level=state.level + 1, n_iter=0)
        return _alternate(problem, lower)

    def candidate(self, problem: LowRankSparseProblem, state: Smoothing | Finish) -> Pair:
        if isinstance(state, Finish):
            return Pair(torch.stack([state.L, state.R]), state.multiplier)
        small = (state.R.abs() <= state.mu) & (problem.weights > 0)
        return Pair(torch.stack([state.L, state.R.masked_fill(small, 0)]), 0 * state.R)

    def estimate(self, problem: LowRankSparseProblem, state: Smoothing | Finish) -> float | None:
        if isinstance(state, Finish):
            return state.move / float(problem.size)
        return problem.p * state.mu / float(problem.size)


def _alternate(problem: LowRankSparseProblem, state: Smoothing) -> Smoothing:
    """One round of Algorithm 1. The search for α starts at twice the last one."""
    q, mu, R = problem.q, state.mu, state.R
    L, eigenvalues = problem.low_rank_step(state.L, R)
    rank_cost = lq_norm(eigenvalues, problem.rank_penalty, q)

    def smoothed(R: Tensor) -> float:
        penalty = la.inner(problem.weights, _smooth_abs(R, mu) ** q)
        return float(problem.misfit(L, R) + rank_cost + penalty)

    slope = q * _smooth_abs(R, mu) ** (q - 1) * (R / mu).clamp(-1, 1)
    gradient = la.symmetrize(L + R - problem.S + problem.weights * slope)
    value, alpha = smoothed(R), min(2 * state.step_size, 1.0)
    for _ in range(_MOST_HALVINGS):
        trial = R - alpha * gradient
        trial += problem.shortfall(trial)
        lower = smoothed(trial)
        if lower <= value - _SUFFICIENT_DECREASE / 2 * float((trial - R).square().sum()):
            R, value = trial, lower
            break
        alpha /= 2
    move = float(torch.maximum((L - state.L).abs(), (R - state.R).abs()).max())
    return Smoothing(L, R, mu, value, alpha, state.level, state.n_iter + 1, move)


def _smooth_abs(R: Tensor, mu: float) -> Tensor:
    """ψ_μ."""
    return torch.where(R.abs() > mu, R.abs(), (R * R / mu + mu) / 2)
