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
from lbo.linalg.sparse import row_entries
from lbo.linalg.sparse_cholesky import SparseCholesky, dominance, has_narrow_band
from lbo.linalg.team import together

# A row is solved until no entry of its residual exceeds this share of √(error/p). While the bound
# is still too large, that tolerance is halved, up to so many times.
_FIRST_RESIDUAL, _TIGHTENINGS = 0.2, 14
# A row that needs more updates than this is far from sparse, and a factorisation will be faster.
_MOST_UPDATES = 50_000
_ROWS_PER_CALL = 512
# A probe solves so many evenly spread runs of so many rows. It may show this share of the error
# that is allowed, since all rows must be solved again if it was too hopeful.
_PROBED_RUNS, _PROBED_ROWS, _PROBED_SHARE = 32, 16, 0.8
# Over-relaxation. On a lattice, any factor from 1.15 to 1.3 saves about a third of the time.
_RELAXATION = 1.2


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
    rows = np.arange(p)
    probed = rows[rows % math.ceil(p / _PROBED_RUNS) < _PROBED_ROWS]
    parts = np.split(rows, range(_ROWS_PER_CALL, p, _ROWS_PER_CALL))
    for _ in range(_TIGHTENINGS):
        probe, sums, smallest = _Sums(p), _Sums(p), smallest / 2
        probe.add_rows(X, smallest, probed)
        if not probe.failed and probe.error(lowest, p / len(probed)) > _PROBED_SHARE * error:
            continue
        if not probe.failed:
            together(*(partial(sums.add_rows, X, smallest, part) for part in parts))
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

    def add_rows(self, X: sparse.csr_array, smallest: float, rows: ndarray) -> None:
        """Solve these rising rows."""
        if self.failed:
            return
        last, types = rows[-1] + 1, (float, float, np.uint32, bool, np.uint32, bool)
        work = _Work(
            *(np.zeros(last + 1, dtype) for dtype in types)
        )  # The lists need a spare place.
        pivots, squares, row_sums = self.of_rows
        sums = pivots, squares, row_sums, np.zeros(last)
        if not _solve_rows(X.indptr, X.indices, X.data, work, rows, smallest, sums):
            self.failed = True
        with self._lock:
            self.of_columns[:last] += sums[-1]


@kernel
def _solve_rows(
    indptr: ndarray,
    indices: ndarray,
    values: ndarray,
    work: _Work,
    rows: ndarray,
    smallest: float,
    sums: tuple[ndarray, ndarray, ndarray, ndarray],
) -> bool:
    """Relax wherever the residual exceeds `smallest`. False if it spreads or diverges."""
    row, residual, reached, is_reached, queue, is_queued = work
    pivots, squares, row_sums, column_sums = sums
    size, zero, one = np.uintp(len(queue)), np.uintp(0), np.uintp(1)
    for j in rows:
        # Gⱼⱼ stays 1, so j counts as queued for good.
        reached[0], is_reached[j], is_queued[j], count = j, True, True, one
        head, tail, updates, i, step = zero, zero, 0, j, 1.0
        while True:
            row[i] += step
            for entry in row_entries(indptr, i):
                k = np.uint32(indices[entry])
                if k > j:
                    continue
                residual[k] += step * values[entry]
                # Branches would be mispredicted, so k is always written, and kept if it belongs.
                waits = (abs(residual[k]) > smallest) & (not is_queued[k])
                reached[count] = queue[tail] = k
                count, tail = count + np.uintp(not is_reached[k]), tail + np.uintp(waits)
                is_reached[k], is_queued[k] = True, is_queued[k] | waits
                tail = zero if tail == size else tail
            if head == tail:
                break
            if updates > _MOST_UPDATES:
                return False
            i, head = queue[head], zero if head + one == size else head + one
            updates, is_queued[i], step = updates + 1, False, -_RELAXATION * residual[i]
        pivot = 0.0
        for k in reached[:count]:
            pivot += row[k] * residual[k]
        if not pivot > 0:
            return False
        pivots[j], residual[j], is_queued[j], scale = pivot, 0.0, False, 1 / math.sqrt(pivot)
        for k in reached[:count]:
            squares[j] += (scale * residual[k]) ** 2
            row_sums[j] += scale * abs(row[k])
            column_sums[k] += scale * abs(row[k])
            row[k], residual[k], is_reached[k] = 0.0, 0.0, False
    return True
