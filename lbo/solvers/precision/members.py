"""The state of block coordinate descent on a batch, or on one small matrix.

Threads take whole members. Each member computes its own gap, and rests once that is small enough.
"""

from functools import partial

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import integer, kernel, subroutine
from lbo.linalg.rows import small_logdet
from lbo.linalg.team import in_parts
from lbo.problems import PrecisionProblem
from lbo.problems.feasibility import SINGULAR, feasible_dual
from lbo.problems.scoring import score_small
from lbo.solvers.budget import Budget
from lbo.solvers.precision import packing
from lbo.solvers.precision.bcd_kernels import Coefficients, Terms, regress
from lbo.solvers.precision.lasso_kernels import new_room
from lbo.solvers.precision.pace import (
    FAILED,
    GAP,
    MOST_BEYOND,
    MOVED,
    end_sweep,
    expected_gap,
    first_pace,
    is_in_doubt,
)
from lbo.solvers.precision.packing import Data, fill_terms, pack_dual, pack_precision

# A gap costs a fraction of a sweep, so it is computed once the expected one is within this factor.
_WORTH_SCORING = 10.0
# A column costs about as much as a pass over so many entries, and over so many rows.
_ENTRIES_PER_COLUMN, _ROWS_PER_COLUMN = 400, 20
# While a member is at work, the estimate stays this far above the tolerance. The driver then waits.
_UNFINISHED = 1e3


class MemberDescents:
    """Every member's C and coefficients, which a sweep updates in place."""

    def __init__(
        self, problem: PrecisionProblem, data: Data, start: packing.Start, tol: float
    ) -> None:
        self.problem, self.data, self.tol = problem, data, tol
        rows, p = data.S.shape
        self.C = np.empty((rows, p))
        packing.fill_covariance(self.data, start, self.C)
        self.coefficients = packing.coefficients_of(self.data, start, width=p)
        pace = first_pace(bool(self.coefficients.counts.any()), careful=False)
        self.paces = np.tile(pace, (rows // p, 1))
        self._estimates = np.full(rows // p, np.inf)
        self._feasible: ndarray | None = None
        in_parts(partial(_test_members, self.C, self.paces), rows // p, p * p)
        self._restart_failed()

    def sweep(self, budget: Budget | None) -> None:
        """Update every column of the members that are not done."""
        if self.paces[:, GAP].max() <= self.tol:
            self.tol /= 2  # The problem's certificate did not agree.
        working, p = np.flatnonzero(~(self.paces[:, GAP] <= self.tol)), self.problem.p
        state = self.data, self.C, self.coefficients, self.paces, self._estimates

        def sweep_some(first: int, last: int) -> None:
            if not (first and budget and budget.out_of_time):
                _sweep_members(*state, self.tol, working[first:last])

        in_parts(sweep_some, len(working), p * (_ENTRIES_PER_COLUMN + _ROWS_PER_COLUMN * p) / 4)
        self._restart_failed()

    def estimate(self) -> float | None:
        """None once every member is done, and until then about the worst gap."""
        working = ~(self.paces[:, GAP] <= self.tol)
        if not working.any():
            return None
        return max(float(self._estimates[working].max()), _UNFINISHED * self.tol)

    def _restart_failed(self) -> None:
        """Members whose C is not definite start again, with care, from a point that is."""
        failed = (self.paces[:, FAILED] > 0) & (self.paces[:, MOST_BEYOND] > 0)
        if not failed.any():
            return
        if self._feasible is None:
            S, W = self.problem.S.detach(), self.problem.weights.detach()
            U = feasible_dual(S, W).cpu().contiguous().numpy().reshape(self.C.shape)
            self._feasible = np.empty_like(self.C)
            start = packing.Start(U, U, np.zeros(len(failed)), 1.0)
            packing.fill_covariance(self.data, start, self._feasible)
        rows = failed.repeat(self.problem.p)
        self.C[rows] = self._feasible[rows]
        self.coefficients.counts[rows], self.coefficients.residuals[rows] = 0, 1.0
        self.paces[failed], self._estimates[failed] = first_pace(False, careful=True), np.inf


@kernel
def _test_members(C: ndarray, paces: ndarray, first: int, last: int) -> None:
    p = C.shape[1]
    for m in range(first, last):
        paces[m, FAILED] = not _is_definite(C[m * p : (m + 1) * p])


@kernel
def _sweep_members(
    stacked: Data,
    covariances: ndarray,
    all_coefficients: Coefficients,
    paces: ndarray,
    estimates: ndarray,
    tol: float,
    members: ndarray,
) -> None:
    p = covariances.shape[1]
    room, fitted = new_room(p, p, covariances), np.empty(p)
    terms = Terms(np.empty((p, p)), np.empty((p, p)))
    for m in members:
        data, C, coefficients = _member(stacked, covariances, all_coefficients, m)
        pace = paces[m]
        fill_terms(data, terms, integer(0), p)
        for j in range(p):
            _, residual, change = regress(terms, C, coefficients, j, pace, room, fitted)
            if residual > 0:
                coefficients.residuals[j] = residual
                pace[MOVED] += change / residual
                for i in range(p):
                    C[j, i] = C[i, j] = fitted[i]
            else:
                pace[FAILED] += 1
                if pace[MOST_BEYOND]:
                    break
        end_sweep(pace, p)
        if is_in_doubt(pace) and not _is_definite(C):
            pace[FAILED] += 1
        estimates[m] = expected_gap(pace)
        pace[GAP] = _gap(data, C, coefficients) if estimates[m] <= _WORTH_SCORING * tol else np.inf


@subroutine
def _member(
    data: Data, C: ndarray, coefficients: Coefficients, m: int
) -> tuple[Data, ndarray, Coefficients]:
    S, W, scales, places, variables = data
    indices, values, counts, residuals = coefficients
    p = C.shape[1]
    first, last, weights = m * p, (m + 1) * p, m * p % len(W)
    return (
        Data(S[first:last], W[weights : weights + p], scales[first:last], places, variables),
        C[first:last],
        Coefficients(
            indices[first:last], values[first:last], counts[first:last], residuals[first:last]
        ),
    )


@subroutine
def _is_definite(C: ndarray) -> bool:
    work = C.copy()
    for j in range(len(C)):
        work[j, j] -= SINGULAR
    return small_logdet(work) > -np.inf


@subroutine
def _gap(data: Data, C: ndarray, coefficients: Coefficients) -> float:
    p, first = len(C), integer(0)
    X, U = np.zeros((p, p)), np.empty((p, p))
    pack_precision(data, coefficients, X, first, first + 1)
    pack_dual(data, C, X, U, first, p)
    objective, bound = score_small(data.S, data.W, X, U)
    return abs(objective - bound) / p
