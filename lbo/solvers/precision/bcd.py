"""Block coordinate descent for the graphical lasso, on the CPU."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.problems import Pair, PrecisionProblem
from lbo.problems.base import Guess
from lbo.problems.feasibility import feasible_dual
from lbo.solvers.base import Solver
from lbo.solvers.precision import bcd_kernels as kernels

# Compiled code cannot be interrupted, so a sweep returns to Python after this many columns.
_COLUMNS_PER_CALL = 128
_FIRST_TOLERANCE, _FIRST_WARM_TOLERANCE = 2e-3, 3e-4
_TOLERANCE_PER_MOVEMENT = 4e-3
# Float32 halves the memory traffic of a large C whose eigenvalues are far above its rounding.
_SINGLE_FROM = 200
_SINGLE_MARGIN = 2e-3
_SINGLE_UNTIL = 3e-7
# Beyond this size a failed certificate holds too much memory to be worth the gamble.
_OPTIMISTIC_UP_TO = 4096


@dataclass
class Descent:
    """The kernels' arrays for one matrix, which a sweep updates in place."""

    data: kernels.Data
    C: ndarray
    coefficients: kernels.Coefficients
    tolerance: float = _FIRST_TOLERANCE
    movement: float = math.inf
    rate: float = 1.0

    @classmethod
    def at(cls, data: kernels.Data, X: ndarray, U: ndarray, feasible: bool) -> "Descent":
        """Unless U is known to be `feasible`, the test for float32 also shows whether it is."""
        p = len(X)
        shape = (p, p // 32 * 32 + 48)
        if p >= _SINGLE_FROM:
            C: ndarray = np.zeros(shape, np.float32)
            coefficients = kernels.unpack(data, X, U, C)
            if la.clears(torch.from_numpy(C[:, :p]), torch.tensor(_SINGLE_MARGIN, device="cpu")):
                return cls(data, C, coefficients)
        if not (feasible or la.is_definite(torch.from_numpy(data.S + U), overwrite=True)):
            U = feasible_dual(torch.from_numpy(data.S), torch.from_numpy(data.W)).numpy()
        C = np.zeros(shape)
        return cls(data, C, kernels.unpack(data, X, U, C))

    def __post_init__(self) -> None:
        if self.coefficients.counts.any():
            self.tolerance = _FIRST_WARM_TOLERANCE

    def sweep(self) -> None:
        if self.tolerance < _SINGLE_UNTIL:
            self.C = self.C.astype(np.float64, copy=False)
        p, moved = len(self.C), 0.0
        for first in range(0, p, _COLUMNS_PER_CALL):
            last = min(first + _COLUMNS_PER_CALL, p)
            movement, self.coefficients = kernels.sweep(
                self.data, self.C, self.coefficients, first, last, self.tolerance
            )
            moved += movement
        self.rate = moved / p / self.movement if 0 < self.movement < math.inf else 1.0
        self.movement = moved / p
        wanted = _TOLERANCE_PER_MOVEMENT * math.sqrt(self.movement)
        self.tolerance = max(min(0.9 * self.tolerance, wanted), 1e-15)


@dataclass(frozen=True)
class BCD(Solver[PrecisionProblem, list[Descent]]):
    """The graphical lasso of Friedman, Hastie and Tibshirani; an iteration is a sweep of columns.

    Each column of the covariance C = S + U becomes Cβ, where β solves a lasso. The start is
    dual feasible, so C stays positive definite. Coefficients are kept between sweeps, and the
    lassos are solved more exactly as the sweeps settle.
    """

    name = "bcd"
    solves = (PrecisionProblem,)
    honours_floor = False
    certifies_start = False
    max_iter = 2000
    matrices = 4

    def init(self, problem: PrecisionProblem, start: Pair) -> list[Descent]:
        arrays = [
            A.detach().cpu().numpy()
            for A in (problem.S, problem.weights, problem.variances.rsqrt(), *start)
        ]
        state, feasible = [], not isinstance(start, Guess)
        for index in np.ndindex(problem.batch_shape):
            S, W, scales, X, U = (np.require(A[index], requirements=["C", "W"]) for A in arrays)
            state.append(Descent.at(kernels.Data(S, W, scales), X, U, feasible))
        return state

    def step(self, problem: PrecisionProblem, state: list[Descent]) -> list[Descent]:
        # Members of a batch that are far ahead of the slowest wait for it.
        ahead = max(descent.movement for descent in state) / 100
        for descent in state:
            if descent.movement >= ahead:
                descent.sweep()
        return state

    def estimate(self, problem: PrecisionProblem, state: list[Descent]) -> float:
        """The last movement; less where the sweeps contract so fast that little is left."""
        least = 0.01 if problem.p <= _OPTIMISTIC_UP_TO else 1.0
        return max(d.movement * min(max(3 * d.rate, least), 1.0) for d in state)

    def candidate(self, problem: PrecisionProblem, state: list[Descent]) -> Pair:
        X, U = np.zeros(problem.S.shape), np.empty(problem.S.shape)
        for index, descent in zip(np.ndindex(problem.batch_shape), state, strict=True):
            kernels.pack(descent.data, descent.C, descent.coefficients, X[index], U[index])
        return Pair(*(torch.from_numpy(A).to(problem.S.device) for A in (X, U)))
