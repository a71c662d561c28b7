"""Rothman's row-wise descent for the barrier problem, on the CPU."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.linalg.compiled import kernel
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
        push = start.matrix + start.dual - problem.S
        if not la.cholesky(push)[1]:
            push = torch.diag_embed(problem.tau / la.diagonal(problem.start().matrix))
        return np.ascontiguousarray(push.cpu().numpy())

    def step(self, problem: BarrierProblem, state: ndarray) -> ndarray:
        S, W = (np.ascontiguousarray(A.cpu().numpy()) for A in (problem.S, problem.weights))
        tau = float(problem.tau)
        # Compiled code cannot be interrupted, so each row returns to Python.
        for j in range(problem.p):
            _update_row(state, S[j], W[j], j, tau)
        return state

    def candidate(self, problem: BarrierProblem, state: ndarray) -> Pair:
        unthresholded = problem.S + torch.from_numpy(state).to(problem.S.device)
        U = la.clip(unthresholded, problem.weights)
        return Pair(unthresholded - U, U)


@kernel
def _update_row(push: ndarray, s: ndarray, w: ndarray, j: int, tau: float) -> None:
    """Alternate between σ and a pass of coordinate descent on β, keeping `pulled` = Λβ."""
    p = len(s)
    beta, pulled = np.zeros(p), np.zeros(p)
    for i in range(p):
        if i != j:
            _set(push, beta, pulled, i, _soft(s[i] + push[j, i], w[i]))
    first = 0.0
    for _ in range(_MOST_PASSES):
        sigma, largest = _diagonal_entry(s[j] - w[j], _dot(beta, pulled), tau), 0.0
        for i in range(p):
            if i != j:
                others = pulled[i] - push[i, i] * beta[i]
                new = _soft(s[i] - others / sigma, w[i]) / (1 + push[i, i] / sigma)
                largest = max(largest, abs(new - beta[i]))
                _set(push, beta, pulled, i, new)
        first = max(first, largest)
        if largest <= _SETTLED * first + 1e-15 * sigma:
            break
    quadratic = _dot(beta, pulled)
    sigma = _diagonal_entry(s[j] - w[j], quadratic, tau)
    for i in range(p):
        push[j, i] = push[i, j] = -pulled[i] / sigma
    push[j, j] = (tau + quadratic / sigma) / sigma


@kernel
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


@kernel
def _set(push: ndarray, beta: ndarray, pulled: ndarray, i: int, new: float) -> None:
    step, beta[i] = new - beta[i], new
    if step != 0:
        row = push[i]
        for k in range(len(row)):
            pulled[k] += step * row[k]


@kernel
def _dot(x: ndarray, y: ndarray) -> float:
    total = 0.0
    for k in range(len(x)):
        total += x[k] * y[k]
    return total


@kernel
def _soft(z: float, w: float) -> float:
    return z - min(max(z, -w), w)
