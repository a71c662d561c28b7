"""Proximal Newton on the coefficients of a banded Toeplitz precision matrix."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.toeplitz import band_gram, band_sums, toeplitz
from lbo.problems.base import Pair
from lbo.problems.toeplitz import ToeplitzProblem
from lbo.solvers.base import Solver
from lbo.solvers.toeplitz.kernels import durbin, lasso_sweeps, trench

# Armijo's rule: the share of the promised decrease that a step must achieve.
_SUFFICIENT_DECREASE = 0.1
_MOST_HALVINGS = 50
# Values that differ by less than this share of their terms cannot be told apart.
_ROUNDING = 1e-14
# A round of the lasso is so many sweeps for the signs, and then linear solves for the values.
_LASSO_ROUNDS, _LASSO_SWEEPS = 100, 3
# The optimum counts as far while a step promises more than this, in the units of the relative gap.
_FAR = 1e-2


class NewtonState(NamedTuple):
    x: Tensor
    covariance: Tensor  # (𝒯x)⁻¹
    value: float
    decrease: float  # What the last step's model promised.


@dataclass(frozen=True)
class ToeplitzNewton(Solver[ToeplitzProblem, NewtonState]):
    """z = argmin gᵀ(z − x) + ½(z − x)ᵀH(z − x) + Σλₖ|zₖ|;  x ← x + t(z − x), t by backtracking.

    With Σ = (𝒯x)⁻¹, the gradient is g = 𝒯*(S − μΣ) and the Hessian is Hₖₗ = μ tr(Σ Tₖ Σ Tₗ),
    an autocorrelation of Σ that comes from one FFT. Σ and log det come from the recursions of
    Durbin and Trench, so a step costs O(p² log p + bandwidth³) and needs no eigenvalues.
    """

    name = "newton"
    solves = (ToeplitzProblem,)
    batched = False
    max_iter = 200

    def init(self, problem: ToeplitzProblem, start: Pair) -> NewtonState:
        x = problem.coefficients(start.matrix).clone()
        value, column = _evaluate(problem, x)
        return NewtonState(x, _inverse(column, x), value, math.inf)

    def step(self, problem: ToeplitzProblem, state: NewtonState) -> NewtonState:
        x, band = state.x, problem.bandwidth
        model_sums = problem.mu * band_sums(state.covariance, band)
        hessian = problem.mu * band_gram(state.covariance, band)
        parts = (hessian, problem.sums - model_sums, problem.weights, x)
        z = _lasso(*(part.cpu().contiguous() for part in parts)).to(x)
        decrease = float(problem.linear_terms(x) - problem.linear_terms(z) + model_sums @ (z - x))
        noise = _ROUNDING * (abs(state.value) + float(problem.sums.abs() @ x.abs()))
        for halvings in range(_MOST_HALVINGS):
            t = 0.5**halvings
            trial = torch.lerp(x, z, t)
            value, column = _evaluate(problem, trial)
            if value <= state.value - _SUFFICIENT_DECREASE * t * decrease + noise:
                problem.refuse_ray(trial)
                return NewtonState(trial, _inverse(column, x), value, max(decrease, 0.0))
        return state._replace(decrease=0.0)

    def candidate(self, problem: ToeplitzProblem, state: NewtonState) -> Pair:
        dual = la.symmetrize(problem.mu * state.covariance - problem.S)
        return Pair(toeplitz(state.x, problem.p), problem.aligned_dual(dual, state.x))

    def estimate(self, problem: ToeplitzProblem, state: NewtonState) -> float | None:
        """Far from the optimum, skip the certificate: its two factorisations are O(p³)."""
        share = state.decrease / (problem.mu * problem.p)
        return share if share > _FAR else None


def _evaluate(problem: ToeplitzProblem, x: Tensor) -> tuple[float, np.ndarray]:
    logdet, column = durbin(x.cpu().numpy(), problem.p)
    return float(problem.linear_terms(x)) - problem.mu * logdet, column


def _inverse(column: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(trench(column)).to(like)


def _lasso(H: Tensor, gradient: Tensor, weights: Tensor, x: Tensor) -> Tensor:
    """Coordinate descent finds the signs, and a linear solve finds the values.

    H has the squared condition number of 𝒯x, which coordinate descent alone cannot overcome.
    """
    z, slope = x.clone(), gradient.clone()
    for round_ in range(_LASSO_ROUNDS):
        changed = lasso_sweeps(H.numpy(), slope.numpy(), weights.numpy(), z.numpy(), _LASSO_SWEEPS)
        if round_ > 0 and not changed:
            break
        # Each pass but the last sets an entry to zero. A sweep in between would only restore it.
        for _ in range(len(z)):
            free = z.nonzero()[:, 0]
            block = H[free[:, None], free]
            z[free], solved = _within_signs(block, slope[free], weights[free], z[free])
            slope = gradient + H @ (z - x)
            if solved:
                break
    return z


def _within_signs(H: Tensor, slope: Tensor, weights: Tensor, z: Tensor) -> tuple[Tensor, bool]:
    """Descend toward the minimum for the signs of z, and say whether it was reached."""
    slope = slope + weights.copysign(z)
    move = -torch.linalg.solve(H, slope)
    crossing = torch.where((z * move < 0) & (weights > 0), -z / move, torch.inf)
    if (crossing >= 1).all():
        return z + move, True
    # The first crossing always descends; a longer step that zeroes several entries may do better.
    halved = 0.5 ** torch.arange(8, dtype=z.dtype, device=z.device)
    lengths = torch.cat([crossing.min()[None], halved])[:, None]
    moves = torch.where(crossing <= lengths, -z, lengths * move)
    changes = ((moves @ H / 2 + slope) * moves).sum(-1)
    return z + moves[changes.argmin()], False
