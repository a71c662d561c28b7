"""Block coordinate descent for the graphical lasso, on the CPU."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.linalg.compiled import short_slices
from lbo.linalg.rounding import LARGE
from lbo.problems import Pair, PrecisionProblem
from lbo.problems.feasibility import feasible_dual
from lbo.problems.prediction import Guess
from lbo.solvers.base import Solver
from lbo.solvers.budget import Budget
from lbo.solvers.precision import bcd_kernels as kernels

# The lassos' accuracy, on the correlation scale. It starts loose, since early sweeps are undone by
# later ones, and then follows the root of the last sweep's movement, always tightening a little.
_FIRST_TOLERANCE, _FIRST_WARM_TOLERANCE = 2e-3, 3e-4
_TOLERANCE_PER_MOVEMENT = 4e-3
_LEAST_TIGHTENING = 0.9
_TIGHTEST = 1e-15
# Float32 halves the memory traffic of a large C whose eigenvalues are far above its rounding.
_SINGLE_MARGIN = 2e-3
_SINGLE_UNTIL = 3e-7
# A row of C is an odd number of these, a cache line of float32, so that a column of C does not
# fall into one set of the cache.
_LINE = 16
# Room for a column's coefficients beyond those of the start. Running out costs a copy.
_SPARE_COEFFICIENTS = 32
# A member of a batch waits while it moves by less than this share of the slowest one.
_FAR_AHEAD = 0.01
# What is left after a sweep is about its movement times this many rates of contraction, but is
# not taken to be less than this share of it.
_RATES_LEFT, _LEAST_LEFT = 3.0, 0.01
# Beyond this size a failed certificate holds too much memory to be worth that gamble.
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
        shape = (p, (p // (2 * _LINE) * 2 + 3) * _LINE)
        if p >= LARGE:
            C: ndarray = np.zeros(shape, np.float32)
            coefficients = _unpack(data, X, U, C)
            if la.clears(torch.from_numpy(C[:, :p]), torch.tensor(_SINGLE_MARGIN, device="cpu")):
                return cls(data, C, coefficients)
        if not (feasible or la.is_definite(torch.from_numpy(data.S + U), overwrite=True)):
            U = feasible_dual(torch.from_numpy(data.S), torch.from_numpy(data.W)).numpy()
        C = np.zeros(shape)
        return cls(data, C, _unpack(data, X, U, C))

    def __post_init__(self) -> None:
        if self.coefficients.counts.any():
            self.tolerance = _FIRST_WARM_TOLERANCE

    def sweep(self, budget: Budget | None) -> None:
        """Update every column, or as many as the time allows: C is feasible after each."""
        if self.tolerance < _SINGLE_UNTIL:
            self.C = self.C.astype(np.float64, copy=False)
        p, moved = len(self.C), 0.0
        for first, last in short_slices(p):
            moved += self._update(first, last)
            if budget is not None and budget.out_of_time:
                break
        self.rate = moved / p / self.movement if 0 < self.movement < math.inf else 1.0
        self.movement = moved / p
        wanted = _TOLERANCE_PER_MOVEMENT * math.sqrt(self.movement)
        self.tolerance = max(min(_LEAST_TIGHTENING * self.tolerance, wanted), _TIGHTEST)

    def _update(self, first: int, last: int) -> float:
        moved = 0.0
        while first < last:
            movement, first, needed = kernels.sweep(
                self.data, self.C, self.coefficients, first, last, self.tolerance
            )
            moved += movement
            if needed:
                self.coefficients = self.coefficients.widened(min(2 * needed, len(self.C)))
        return moved


def _unpack(data: kernels.Data, X: ndarray, U: ndarray, C: ndarray) -> kernels.Coefficients:
    """Fill C from a dual feasible U, and return the coefficients of X."""
    p = len(X)
    counts, residuals = np.empty(p, np.int64), np.empty(p)
    width = kernels.fill_covariance(data, X, U, C, counts, residuals) + _SPARE_COEFFICIENTS
    indices, values = np.empty((p, width), np.int32), np.empty((p, width))
    coefficients = kernels.Coefficients(indices, values, counts, residuals)
    kernels.fill_coefficients(data, X, coefficients)
    return coefficients


@dataclass(frozen=True)
class BCD(Solver[PrecisionProblem, list[Descent]]):
    """The graphical lasso of Friedman, Hastie and Tibshirani; an iteration is a sweep of columns.

    Each column of the covariance C = S + U becomes Cβ, where β solves a lasso. The start is
    dual feasible, so C stays positive definite. Coefficients are kept between sweeps, and the
    lassos are solved more exactly as the sweeps settle. A time limit ends a sweep midway.
    """

    budget: Budget | None = field(default=None, repr=False, compare=False, kw_only=True)

    name = "bcd"
    solves = (PrecisionProblem,)
    honours_floor = False
    certifies_start = False
    max_iter = 2000
    matrices = 4

    def prepare(self, problem: PrecisionProblem, budget: Budget) -> Self:
        aimed = self.aim(budget.tol)
        return aimed if budget.time_limit is None else replace(aimed, budget=budget)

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
        ahead = _FAR_AHEAD * max(descent.movement for descent in state)
        for descent in state:
            if descent.movement >= ahead:
                descent.sweep(self.budget)
        return state

    def estimate(self, problem: PrecisionProblem, state: list[Descent]) -> float:
        """The last movement; less where the sweeps contract so fast that little is left."""
        least = _LEAST_LEFT if problem.p <= _OPTIMISTIC_UP_TO else 1.0
        return max(d.movement * min(max(_RATES_LEFT * d.rate, least), 1.0) for d in state)

    def candidate(self, problem: PrecisionProblem, state: list[Descent]) -> Pair:
        X, U = np.zeros(problem.S.shape), np.empty(problem.S.shape)
        for index, descent in zip(np.ndindex(problem.batch_shape), state, strict=True):
            kernels.pack(descent.data, descent.C, descent.coefficients, X[index], U[index])
        return Pair(*(torch.from_numpy(A).to(problem.S.device) for A in (X, U)))
