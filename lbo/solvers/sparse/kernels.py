"""Compiled sweeps of block descent that know S only at some entries.

They work on the correlation scale. The covariance C is either `rows`, which drops its tiny
entries, or `matrix`, which is dense; the other one is None, and its branches are not compiled.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import integer, kernel, subroutine
from lbo.solvers.precision.lasso_kernels import lasso
from lbo.solvers.sparse.rows import Rows, make_room, room_needed

# A column that still has violators after so many rounds takes them in the next sweep.
_MOST_ROUNDS = 6
# A round admits about this many of the worst violators, or as many as are active.
_FEWEST_ADMITTED = 24
# C starts outside the box, where a column may explain more than all of its variance. It is shrunk
# to leave this share of what it left before, so that C stays positive definite on its way in.
_LEAST_RESIDUAL = 0.25
# Columns of a dense C that fill two cache lines in each row.
_WRITTEN_TOGETHER = 32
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


class Work(NamedTuple):
    """Arrays of length p: Cβ, the active entries, the places in a Gram matrix, and Cβ's pattern."""

    fitted: ndarray
    active: ndarray
    slot: ndarray
    touched: ndarray
    is_touched: ndarray

    @classmethod
    def of(cls, p: int, dtype: np.dtype) -> "Work":
        arrays = np.empty(p, np.int64), np.full(p, -1, np.int32), np.empty(p, np.int32)
        return cls(np.zeros(p, dtype), *arrays, np.zeros(p, bool))


@kernel
def sweep_sparse(
    rows: Rows, known: Known, work: Work, first: int, last: int, tolerance: float, smallest: float
) -> tuple[float, float, int, int]:
    """Update these columns. Returns Σ‖ΔC[j]‖²/residual, the same of what was dropped, `last` and 0.

    If the pool is full, it returns the column that is next, and the room that it needs.
    """
    start, length, _, column, twin, value, used = rows
    fitted, _, _, touched, is_touched = work
    moved, dropped = 0.0, 0.0
    for j in range(first, last):
        reached = _regress(rows, None, known, work, j, j, tolerance)
        fitted[j], change, lost = 1.0, 0.0, 0.0
        for place in range(start[j], start[j] + length[j]):
            is_touched[column[place]] = False
        # What is still marked is not in the pattern. Those that join it move to the front.
        new, needed = integer(0), integer(0)
        for a in range(reached):
            i = touched[a]
            if is_touched[i] and abs(fitted[i]) > smallest:
                touched[a], touched[new] = touched[new], i
                new, needed = new + 1, needed + room_needed(rows, integer(i), integer(1))
            elif is_touched[i]:
                lost += fitted[i] ** 2
        needed += room_needed(rows, j, new)
        if used[0] + needed > len(value):
            fitted[j] = 0.0
            _clear(work, reached)
            return moved, dropped, j, needed
        make_room(rows, j, new)
        for i in touched[:new]:
            make_room(rows, integer(i), integer(1))
            here, there = start[j] + length[j], start[i] + length[i]
            column[here], twin[here], value[here] = i, length[i], 0.0
            column[there], twin[there] = j, length[j]
            length[j], length[i] = length[j] + 1, length[i] + 1
        for place in range(start[j], start[j] + length[j]):
            i = column[place]
            change += (fitted[i] - value[place]) ** 2
            value[place] = value[start[i] + twin[place]] = fitted[i]
        fitted[j] = 0.0
        _clear(work, reached)
        moved += change / known.residuals[j]
        dropped += lost / known.residuals[j]
    return moved, dropped, last, 0


@kernel
def sweep_dense(
    matrix: ndarray, known: Known, work: Work, first: int, last: int, tolerance: float
) -> float:
    """Update these columns, and return Σ‖ΔC[j]‖²/residual.

    A new column is written as a row at once, and as a column together with its neighbours.
    """
    fitted, moved = work.fitted, 0.0
    for j in range(first, last):
        since = j - (j - first) % _WRITTEN_TOGETHER
        _regress(None, matrix, known, work, j, since, tolerance)
        _catch_up(matrix, j, since, j)
        fitted[j], change, row = 1.0, 0.0, matrix[j]
        for i in range(len(fitted)):
            change += (fitted[i] - row[i]) ** 2
            row[i] = fitted[i]
        for i in range(since, j):
            matrix[i, j] = fitted[i]
        if j + 1 in (last, since + _WRITTEN_TOGETHER):
            for i in range(len(fitted)):
                _catch_up(matrix, i, since, j + 1)
        moved += change / known.residuals[j]
    return moved


@subroutine
def _catch_up(matrix: ndarray, i: int, since: int, until: int) -> None:
    """Copy into row i its entries of the columns that are so far written only as rows."""
    for j in range(since, until):
        matrix[i, j] = matrix[j, i]


@kernel
def products_at(C: ndarray, E: ndarray, indptr: ndarray, indices: ndarray, out: ndarray) -> None:
    """ECᵀ at the entries of a pattern."""
    for j in range(len(E)):
        for entry in range(indptr[j], indptr[j + 1]):
            row, dot = C[indices[entry]], 0.0
            for k in range(E.shape[1]):
                dot += row[k] * E[j, k]
            out[entry] = dot


@subroutine
def _regress(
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
                _catch_up(matrix, integer(known.indices[entry]), since, j)
        size, explained = _solve_active(rows, matrix, known, work, size, accuracy)
        if rows is not None:
            _clear(work, reached)
            reached = _combine_sparse(rows, known, work, size)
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
    s, w, beta, order = np.empty(size), np.empty(size), np.empty(size), np.empty(size, np.int64)
    for a in range(size):
        entry = active[a]
        s[a], w[a], beta[a] = known.targets[entry], known.weights[entry], known.beta[entry]
        variables[a], order[a], slot[known.indices[entry]] = known.indices[entry], a, a
    for a in range(size):
        i = variables[a]
        if rows is not None:
            for place in range(rows.start[i], rows.start[i] + rows.length[i]):
                if slot[rows.column[place]] >= 0:
                    G[a, slot[rows.column[place]]] = rows.value[place]
        if matrix is not None:
            for b in range(a + 1):
                G[a, b] = G[b, a] = matrix[i, variables[b]]
    explained = lasso(G, s, w, beta, order, size, accuracy, np.empty(size))[1] if size else 0.0
    kept = integer(0)
    for a in range(size):
        known.beta[active[a]], slot[variables[a]] = beta[a], -1
        if beta[a] != 0:
            active[kept] = active[a]
            kept += 1
    return kept, explained


@subroutine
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


@subroutine
def _combine_sparse(rows: Rows, known: Known, work: Work, size: int) -> int:
    fitted, active, _, touched, is_touched = work
    reached = integer(0)
    for entry in active[:size]:
        k, beta = known.indices[entry], known.beta[entry]
        for place in range(rows.start[k], rows.start[k] + rows.length[k]):
            i = rows.column[place]
            fitted[i] += beta * rows.value[place]
            if not is_touched[i]:
                touched[reached], is_touched[i] = i, True
                reached += 1
    return reached


@subroutine
def _clear(work: Work, reached: int) -> None:
    for i in work.touched[:reached]:
        work.fitted[i], work.is_touched[i] = 0.0, False


@subroutine
def _gather_dense(matrix: ndarray, known: Known, work: Work, j: int, size: int) -> None:
    """Cβ at the known entries of column j only, which is all that a round needs."""
    places = known.indices[known.indptr[j] : known.indptr[j + 1]]
    for i in places:
        work.fitted[i] = 0.0
    for entry in work.active[:size]:
        row, beta = matrix[known.indices[entry]], known.beta[entry]
        for i in places:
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
