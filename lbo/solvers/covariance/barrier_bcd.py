"""Rothman's row-wise descent for the barrier problem, on the CPU."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.linalg.compiled import kernel, subroutine
from lbo.problems import BarrierProblem, Pair
from lbo.solvers.base import Solver

# A row is done once a pass moves this share of what its first pass moved.
_SETTLED = 0.03
_MOST_PASSES = 50


@dataclass(frozen=True)
class BarrierBCD(Solver[BarrierProblem, ndarray]):
    """Block coordinate descent with a lasso for each row; an iteration is a sweep of the rows.

    The state is Λ, which tends to τX⁻¹, and X = soft(S + Λ, W). For row j, the off-diagonal
    entries β and the diagonal entry σ minimise

        ‖β − s‖² + 2‖w∘β‖₁ + βᵀΛβ/σ + ½(σ − sⱼⱼ)² + wⱼⱼσ − τ log σ.

    Row j of Λ then becomes −Λβ/σ, with τ/σ + βᵀΛβ/σ² on the diagonal, so Λ stays positive
    definite. This is block ascent on the dual, as the graphical lasso is.
    """

    name = "bcd"
    solves = (BarrierProblem,)
    batched = False
    max_iter = 2000

    def init(self, problem: BarrierProblem, start: Pair) -> ndarray:
        multiplier = start.matrix + start.dual - problem.S
        if not la.cholesky(multiplier)[1]:
            multiplier = torch.diag_embed(problem.tau / la.diagonal(problem.start().matrix))
        return np.ascontiguousarray(multiplier.cpu().numpy())

    def step(self, problem: BarrierProblem, state: ndarray) -> ndarray:
        S, W = (np.ascontiguousarray(A.cpu().numpy()) for A in (problem.S, problem.weights))
        tau = float(problem.tau)
        # Compiled code cannot be interrupted, so each row returns to Python.
        for j in range(problem.p):
            _update_row(state, S[j], W[j], j, tau)
        return state

    def candidate(self, problem: BarrierProblem, state: ndarray) -> Pair:
        unthresholded = problem.S + torch.from_numpy(state).to(problem.S.device)
        return Pair(*problem.regularizer.split(unthresholded))


@kernel
def _update_row(multiplier: ndarray, s: ndarray, w: ndarray, j: int, tau: float) -> None:
    """Alternate between σ and a pass of coordinate descent on β, keeping `pulled` = Λβ."""
    p = len(s)
    beta, pulled = np.zeros(p), np.zeros(p)
    for i in range(p):
        if i != j:
            _set(multiplier, beta, pulled, i, _soft(s[i] + multiplier[j, i], w[i]))
    first = 0.0
    for _ in range(_MOST_PASSES):
        sigma, largest = _diagonal_entry(s[j] - w[j], _dot(beta, pulled), tau), 0.0
        for i in range(p):
            if i != j:
                others = pulled[i] - multiplier[i, i] * beta[i]
                new = _soft(s[i] - others / sigma, w[i]) / (1 + multiplier[i, i] / sigma)
                largest = max(largest, abs(new - beta[i]))
                _set(multiplier, beta, pulled, i, new)
        first = max(first, largest)
        if largest <= _SETTLED * first + 1e-15 * sigma:
            break
    quadratic = _dot(beta, pulled)
    sigma = _diagonal_entry(s[j] - w[j], quadratic, tau)
    for i in range(p):
        multiplier[j, i] = multiplier[i, j] = -pulled[i] / sigma
    multiplier[j, j] = (tau + quadratic / sigma) / sigma


@subroutine
def _diagonal_entry(c: float, quadratic: float, tau: float) -> float:
    """The root of σ − c − τ/σ − quadratic/σ². It is concave, so Newton climbs to it from below."""
    larger = (abs(c) + np.sqrt(c * c + 4 * tau)) / 2
    sigma = larger if c > 0 else tau / larger
    for _ in range(200):
        shortfall = c + (tau + quadratic / sigma) / sigma - sigma
        step = shortfall / (1 + (tau + 2 * quadratic / sigma) / sigma**2)
        if not step > 1e-16 * sigma:
            break
        sigma += step
    return sigma


@subroutine
def _set(multiplier: ndarray, beta: ndarray, pulled: ndarray, i: int, new: float) -> None:
    step, beta[i] = new - beta[i], new
    if step != 0:
        row = multiplier[i]
        for k in range(len(row)):
            pulled[k] += step * row[k]


@subroutine
def _dot(x: ndarray, y: ndarray) -> float:
    total = 0.0
    for k in range(len(x)):
        total += x[k] * y[k]
    return total


@subroutine
def _soft(z: float, w: float) -> float:
    return z - min(max(z, -w), w)
