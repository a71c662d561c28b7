"""One column's lasso in block descent, which knows S only at some entries.

It works on the correlation scale. The covariance C is either `rows`, which drops its tiny
entries, or `matrix`, which is dense; the other one is None, and its branches are not compiled.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, integer, subroutine
from lbo.solvers.precision.lasso_kernels import lasso, new_room
from lbo.solvers.sparse.rows import Rows, places

# A column that still has violators after so many rounds takes them in the next sweep.
_MOST_ROUNDS = 6
# A round admits about this many of the worst violators, or as many as are active.
_FEWEST_ADMITTED = 24
# C starts outside the box, where a column may explain more than all of its variance. It is shrunk
# to leave this share of what it left before, so that C stays positive definite on its way in.
_LEAST_RESIDUAL = 0.25
# Below this deviation C is nearly singular, which magnifies the error of a lasso.
_COLLINEAR_BELOW = 0.1


class Known(NamedTuple):
    """In compressed rows: the pairs whose correlation is known, their weights, and each lasso's β.

    `residuals[j]` is the variance that column j's lasso leaves.
    """

    indptr: ndarray
    indices: ndarray
    targets: ndarray
    weights: ndarray
    beta: ndarray
    residuals: ndarray

    def extended(self, i: ndarray, j: ndarray, targets: ndarray, weights: ndarray) -> "Known":
        """With the entries (i, j) at the ends of their rows, and β = 0 there."""
        order, p = np.argsort(i, kind="stable"), len(self.residuals)
        is_new = np.zeros(len(self.beta) + len(i), bool)
        is_new[self.indptr[i[order] + 1] + np.arange(len(i))] = True

        def merged(old: ndarray, new: ndarray | float) -> ndarray:
            both = np.empty(len(is_new), old.dtype)
            both[~is_new], both[is_new] = old, new
            return both

        return Known(
            self.indptr + np.concatenate([[0], np.cumsum(np.bincount(i, minlength=p))]),
            merged(self.indices, j[order]),
            merged(self.targets, targets[order]),
            merged(self.weights, weights[order]),
            merged(self.beta, 0.0),
            self.residuals,
        )


class Work(NamedTuple):
    """Arrays of length p for one column.

    They hold Cβ, the active entries, the places in a Gram matrix, the pattern of Cβ as a list and
    as a mask, and the limits of the new entries. The list has a spare place at its end.
    """

    fitted: ndarray
    active: ndarray
    slot: ndarray
    touched: ndarray
    is_touched: ndarray
    low: ndarray
    high: ndarray

    @classmethod
    def of(cls, p: int, dtype: np.dtype) -> "Work":
        arrays = np.empty(p, np.int64), np.full(p, -1, np.int32), np.empty(p + 1, np.uint32)
        return cls(
            np.zeros(p, dtype), *arrays, np.zeros(p, bool), -np.ones(p, dtype), np.ones(p, dtype)
        )


@subroutine
def catch_up(matrix: ndarray, i: int, since: int, until: int) -> None:
    """Copy into row i its entries of the columns that are so far written only as rows."""
    for j in range(since, until):
        matrix[i, j] = matrix[j, i]


@subroutine
def regress(
    rows: Rows | None,
    matrix: ndarray | None,
    known: Known,
    work: Work,
    j: int,
    since: int,
    tolerance: float,
) -> int:
    """Solve column j's lasso over its known entries. Leaves Cβ in `work`, and counts it."""
    active, before = work.active, known.residuals[j]
    accuracy = tolerance * min(np.sqrt(before), before / _COLLINEAR_BELOW, 1.0)
    size, reached = integer(0), integer(0)
    for entry in range(known.indptr[j], known.indptr[j + 1]):
        if known.beta[entry] != 0:
            active[size] = entry
            size += 1
    for rounds in range(1, _MOST_ROUNDS + 1):
        if matrix is not None:
            for entry in active[:size]:
                catch_up(matrix, integer(known.indices[entry]), since, j)
        size, explained = _solve_active(rows, matrix, known, work, size, accuracy)
        if rows is not None:
            clear(work, reached)
            reached = _combine_sparse(rows, known, work, j, size)
        if matrix is not None:
            _gather_dense(matrix, known, work, j, size)
        grown = _admit(known, work, j, size, accuracy)
        if grown == size or rounds == _MOST_ROUNDS:
            break
        size = grown
    most = 1 - _LEAST_RESIDUAL * before
    if explained > most:
        shrink, explained = np.sqrt(most / explained), most
        for entry in active[:size]:
            known.beta[entry] *= shrink
        for i in work.touched[:reached]:
            work.fitted[i] *= shrink
    if matrix is not None:
        _combine_dense(matrix, known, work, size)
    known.residuals[j] = 1 - explained
    return reached


@subroutine
def _solve_active(
    rows: Rows | None, matrix: ndarray | None, known: Known, work: Work, size: int, accuracy: float
) -> tuple[int, float]:
    """The lasso on the active entries alone. Drops its zeros, and returns their number and βᵀCβ."""
    active, slot = work.active, work.slot
    G, variables = np.zeros((size, size)), np.empty(size, np.int64)
    s, w, room = np.empty(size), np.empty(size), new_room(size, size, G)
    beta, order = room.beta, room.active
    for a in range(size):
        entry = active[a]
        s[a], w[a], beta[a] = known.targets[entry], known.weights[entry], known.beta[entry]
        variables[a], order[a], slot[known.indices[entry]] = known.indices[entry], a, a
    for a in range(size):
        i = variables[a]
        if rows is not None:
            for place in places(rows, i):
                if slot[rows.column[place]] >= 0:
                    G[a, slot[rows.column[place]]] = rows.value[place]
        if matrix is not None:
            for b in range(a + 1):
                G[a, b] = G[b, a] = matrix[i, variables[b]]
    explained = lasso(G, s, w, room, size, accuracy, np.empty(size))[1] if size else 0.0
    kept = integer(0)
    for a in range(size):
        known.beta[active[a]], slot[variables[a]] = beta[a], -1
        if beta[a] != 0:
            active[kept] = active[a]
            kept += 1
    return kept, explained


@inlined
def _admit(known: Known, work: Work, j: int, size: int, accuracy: float) -> int:
    """Add the worst of the zeros with |s − Cβ| > w to the active entries, and count them all."""
    cut = accuracy
    while True:
        end, worst = size, 0.0
        for entry in range(known.indptr[j], known.indptr[j + 1]):
            misfit = abs(known.targets[entry] - work.fitted[known.indices[entry]])
            violation = misfit - known.weights[entry]
            if violation > cut and known.beta[entry] == 0:
                work.active[end], worst = entry, max(worst, violation)
                end += 1
        # The second test ends the search among violators that are all alike.
        if end - size <= max(_FEWEST_ADMITTED, size) or cut > 0.9 * worst:
            return end
        cut += (worst - cut) / 4


@inlined
def _combine_sparse(rows: Rows, known: Known, work: Work, j: int, size: int) -> int:
    """Cβ. Its pattern is listed with that of row j first, in the row's own order."""
    fitted, active, _, touched, is_touched, _, _ = work
    reached = np.uintp(rows.length[j])
    for a, place in enumerate(places(rows, j)):
        touched[a], is_touched[rows.column[place]] = rows.column[place], True
    for entry in active[:size]:
        beta = known.beta[entry]
        for place in places(rows, known.indices[entry]):
            i = rows.column[place]
            fitted[i] += beta * rows.value[place]
            # A branch would be mispredicted, so i is always written, and kept only if it is new.
            touched[reached] = i
            reached += np.uintp(not is_touched[i])
            is_touched[i] = True
    return integer(reached)


@inlined
def clear(work: Work, reached: int) -> None:
    """Leave a sparse Cβ all zero again."""
    for i in work.touched[:reached]:
        work.fitted[i], work.is_touched[i] = 0.0, False


@subroutine
def _gather_dense(matrix: ndarray, known: Known, work: Work, j: int, size: int) -> None:
    """Cβ at the known entries of column j only, which is all that a round needs."""
    columns = known.indices[known.indptr[j] : known.indptr[j + 1]]
    for i in columns:
        work.fitted[i] = 0.0
    for entry in work.active[:size]:
        row, beta = matrix[known.indices[entry]], known.beta[entry]
        for i in columns:
            work.fitted[i] += beta * row[i]


@subroutine
def _combine_dense(matrix: ndarray, known: Known, work: Work, size: int) -> None:
    """The whole of Cβ. Four rows at a time keep more reads from memory in flight."""
    fitted, beta, rows = work.fitted, np.zeros(size + 3, matrix.dtype), np.zeros(size + 3, np.int64)
    for a in range(size):
        rows[a], beta[a] = known.indices[work.active[a]], known.beta[work.active[a]]
    fitted[:] = 0
    for a in range(0, size, 4):
        w, x, y, z = matrix[rows[a]], matrix[rows[a + 1]], matrix[rows[a + 2]], matrix[rows[a + 3]]
        b0, b1, b2, b3 = beta[a], beta[a + 1], beta[a + 2], beta[a + 3]
        for i in range(len(fitted)):
            fitted[i] += b0 * w[i] + b1 * x[i] + b2 * y[i] + b3 * z[i]
