"""The log determinant of a sparse matrix, and the proof that it is positive definite.

A few edges between distant variables, such as chance leaves among 100,000, fill in any Cholesky
factor of X, while its inverse stays nearly sparse. Then a factorised sparse approximate inverse G
serves instead. Row j of the triangular G has Gⱼⱼ = 1, and solves X[:j, :j]g = −X[:j, j]
approximately, on the variables near j. Its rows are scaled so that GXGᵀ = I + F has a unit
diagonal. There are two bounds on the error of Σⱼ log(gⱼᵀXgⱼ), which is never below log det X:

- Below its diagonal F is the residuals times Gᵀ, so δ² = 2‖residuals‖²·‖G‖₁‖G‖∞ bounds ‖F‖².
  If δ < 1, X is positive definite, and the error is at most `excess(δ²)`.
- If the eigenvalues of X exceed a known μ > 0, each gⱼᵀXgⱼ is at most ‖residual‖²/μ too high.
"""

import math
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.linalg.compiled import kernel
from lbo.linalg.sparse_cholesky import SparseCholesky, dominance, has_narrow_band
from lbo.linalg.team import together

# A row is solved until no entry of its residual exceeds this share of √(error/p). While the bound
# is still too large, that tolerance is halved, up to so many times.
_FIRST_RESIDUAL, _TIGHTENINGS = 0.2, 14
# A row that needs more updates than this is far from sparse, and a factorisation will be faster.
_MOST_UPDATES = 50_000
_ROWS_PER_CALL = 512


class _Work(NamedTuple):
    """A row of G, its residual, and the variables that they reach or that wait for an update."""

    row: ndarray
    residual: ndarray
    reached: ndarray
    is_reached: ndarray
    queue: ndarray
    is_queued: ndarray


def excess(square: float) -> float:
    """−δ − log(1 − δ), for this δ²: the most that Σ e − log(1 + e) can be if Σ e² = δ²."""
    if not square < 1:
        return math.inf
    delta = math.sqrt(max(square, 0.0))
    # Below this δ the difference would cancel its digits, and the series ends within rounding.
    return delta**2 / 2 + delta**3 / 2 if delta < 1e-4 else -delta - math.log1p(-delta)


def sparse_logdet(X: sparse.csr_array, error: float, local: bool = True) -> float:
    """log det X, at most `error` too high; −∞ if X is not positive definite.

    `local` says that the inverse of X is nearly sparse. Raises MemoryError if only a
    factorisation can tell, and it would not fit.
    """
    diagonal = X.diagonal()
    if not (diagonal > 0).all():
        return -math.inf
    if local and not has_narrow_band(X):
        scaling = sparse.diags_array(diagonal**-0.5)
        value = local_logdet(sparse.csr_array(scaling @ X @ scaling), error)
        if value is not None:
            return value + float(np.log(diagonal).sum())
    factor = SparseCholesky.of(X)
    return -math.inf if factor is None else factor.logdet


def local_logdet(X: sparse.csr_array, error: float) -> float | None:
    """For a unit diagonal, by local solves. None if they prove nothing."""
    p, lowest = X.shape[0], dominance(X)
    smallest = 2 * _FIRST_RESIDUAL * math.sqrt(error / p)
    for _ in range(_TIGHTENINGS):
        # The last rows of G have the most entries, so they show cheaply whether all would pass.
        probe, sums, smallest = _Sums(p), _Sums(p), smallest / 2
        probe.add_rows(X, smallest, max(p - _ROWS_PER_CALL, 0))
        if not probe.failed and probe.error(lowest, max(p / _ROWS_PER_CALL, 1)) > error:
            continue
        if not probe.failed:
            starts = range(0, p, _ROWS_PER_CALL)
            together(*(partial(sums.add_rows, X, smallest, first) for first in starts))
        if probe.failed or sums.failed:
            return None
        if sums.error(lowest, 1) <= error:
            return float(np.log(sums.of_rows[0]).sum())
    return None


class _Sums:
    """Each row's pivot, squared residual and absolute sum, and each column's absolute sum."""

    def __init__(self, p: int) -> None:
        self.of_rows, self.of_columns = np.zeros((3, p)), np.zeros(p)
        self.failed, self._lock = False, Lock()

    def error(self, lowest: float, repeats: float) -> float:
        """The better of the two bounds, if each of the rows so far stood for `repeats` rows."""
        _, squares, row_sums = self.of_rows
        by_norms = excess(2 * repeats * squares.sum() * row_sums.max() * self.of_columns.max())
        if not squares.max() < lowest:
            return by_norms
        return min(by_norms, -repeats * float(np.log1p(-squares / lowest).sum()))

    def add_rows(self, X: sparse.csr_array, smallest: float, first: int) -> None:
        if self.failed:
            return
        last = min(first + _ROWS_PER_CALL, X.shape[0])
        work = _Work(*(np.zeros(last, t) for t in (float, float, np.int32, bool, np.int32, bool)))
        pivots, squares, row_sums = self.of_rows
        sums = pivots, squares, row_sums, np.zeros(last)
        if not _solve_rows(X.indptr, X.indices, X.data, work, first, last, smallest, sums):
            self.failed = True
        with self._lock:
            self.of_columns[:last] += sums[-1]


@kernel
def _solve_rows(
    indptr: ndarray,
    indices: ndarray,
    values: ndarray,
    work: _Work,
    first: int,
    last: int,
    smallest: float,
    sums: tuple[ndarray, ndarray, ndarray, ndarray],
) -> bool:
    """Gauss–Seidel wherever the residual exceeds `smallest`. False if it spreads or diverges."""
    row, residual, reached, is_reached, queue, is_queued = work
    pivots, squares, row_sums, column_sums = sums
    p = len(row)
    for j in range(first, last):
        reached[0], is_reached[j], count = j, True, 1
        head, tail, updates, i, step = 0, 0, 0, j, 1.0
        while True:
            row[i] += step
            for entry in range(indptr[i], indptr[i + 1]):
                k = indices[entry]
                if k > j:
                    continue
                if not is_reached[k]:
                    reached[count], is_reached[k] = k, True
                    count += 1
                residual[k] += step * values[entry]
                if k < j and not is_queued[k] and abs(residual[k]) > smallest:
                    queue[tail], is_queued[k] = k, True
                    tail = tail + 1 if tail + 1 < p else 0
            if head == tail:
                break
            if updates > _MOST_UPDATES:
                return False
            i, head = queue[head], head + 1 if head + 1 < p else 0
            updates, is_queued[i], step = updates + 1, False, -residual[i]
        pivot = 0.0
        for k in reached[:count]:
            pivot += row[k] * residual[k]
        if not pivot > 0:
            return False
        pivots[j], residual[j], scale = pivot, 0.0, 1 / math.sqrt(pivot)
        for k in reached[:count]:
            squares[j] += (scale * residual[k]) ** 2
            row_sums[j] += scale * abs(row[k])
            column_sums[k] += scale * abs(row[k])
            row[k], residual[k], is_reached[k] = 0.0, 0.0, False
    return True
