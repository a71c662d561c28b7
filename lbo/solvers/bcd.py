"""Block coordinate descent for the graphical lasso, on the CPU."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.problems import Pair, PrecisionProblem
from lbo.solvers.base import Solver
from lbo.solvers.bcd_kernels import sweep

# Compiled code cannot be interrupted, so a sweep returns to Python after this many columns.
_COLUMNS_PER_CALL = 128
_FIRST_TOLERANCE = 1e-3
_TOLERANCE_PER_MOVEMENT = 3e-3


@dataclass
class BCDState:
    """Arrays on the correlation scale, named as in the kernels and updated in place."""

    S: ndarray
    W: ndarray
    C: ndarray
    B: ndarray
    residual_variances: ndarray
    units: Pair
    tolerance: float = _FIRST_TOLERANCE
    movement: float = np.inf


@dataclass(frozen=True)
class BCD(Solver[PrecisionProblem, BCDState]):
    """The graphical lasso of Friedman, Hastie and Tibshirani; an iteration is a sweep of columns.

    Each column of the covariance C = S + U becomes Cβ, where β solves a lasso. The start is
    dual feasible, so C stays positive definite. Coefficients are kept between sweeps, and the
    lassos are solved more exactly as the sweeps settle.
    """

    name = "bcd"
    solves = (PrecisionProblem,)
    batched = False
    honours_floor = False
    max_iter = 2000

    def init(self, problem: PrecisionProblem, start: Pair) -> BCDState:
        scaled, units = problem.normalized()
        X = start.matrix / units.matrix
        B = X / -la.diagonal(X)[:, None]
        B.fill_diagonal_(0)
        arrays = (scaled.S, scaled.weights, scaled.S + start.dual / units.dual, B)
        S, W, C, coefficients = (np.ascontiguousarray(A.cpu().numpy()) for A in arrays)
        return BCDState(S, W, C, coefficients, 1 / la.diagonal(X).cpu().numpy(), units)

    def step(self, problem: PrecisionProblem, state: BCDState) -> BCDState:
        arrays = (state.S, state.W, state.C, state.B, state.residual_variances)
        p = problem.p
        moved = sum(
            sweep(*arrays, first, min(first + _COLUMNS_PER_CALL, p), state.tolerance)
            for first in range(0, p, _COLUMNS_PER_CALL)
        )
        state.movement = moved / p
        wanted = _TOLERANCE_PER_MOVEMENT * np.sqrt(state.movement)
        state.tolerance = max(min(0.9 * state.tolerance, wanted), 1e-15)
        return state

    def estimate(self, problem: PrecisionProblem, state: BCDState) -> float:
        return state.movement

    def candidate(self, problem: PrecisionProblem, state: BCDState) -> Pair:
        B, C, variances = (
            torch.from_numpy(array).to(problem.S.device)
            for array in (state.B, state.C, state.residual_variances)
        )
        X = la.symmetrize(la.add_diagonal(-B, 1.0).div_(variances[:, None]))
        X = X.mul_(state.units.matrix).add_(0.0)  # Adding zero turns −0 into 0.
        return Pair(X, problem.implied_dual(X, C * state.units.dual))
