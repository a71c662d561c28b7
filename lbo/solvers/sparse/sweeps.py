"""Compiled sweeps of block descent over a sparse or a dense covariance C."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, integer, kernel
from lbo.solvers.sparse.lassos import Known, Work, catch_up, clear, regress
from lbo.solvers.sparse.rows import Rows, add_pair, make_room, places, room_needed

# Going δ beyond Cβ costs the residual about ‖δ‖²/residual, so ‖δ‖ stays below this share of it.
_LONGEST_OVERSHOOT = 0.5
# Columns of a dense C that fill two cache lines in each row.
_WRITTEN_TOGETHER = 32


class Pace(NamedTuple):
    """The lassos' accuracy, and the share of its step by which a column goes beyond Cβ."""

    tolerance: float
    beyond: float


@kernel
def sweep_sparse(
    rows: Rows,
    known: Known,
    work: Work,
    first: int,
    last: int,
    pace: Pace,
    smallest: float,
    changes: ndarray,
) -> tuple[int, int]:
    """Update these columns. `changes[j]` gets ‖ΔC[j]‖²/residual, and the same of what was dropped.

    Returns `last` and 0; or, if the pool is full, the column that is next and the room it needs.
    """
    start, length, _, column, twin, value, used = rows
    fitted, _, _, touched, _, low, high = work
    for j in range(first, last):
        reached = regress(rows, None, known, work, j, j, pace.tolerance)
        fitted[j], change, lost = 1.0, 0.0, 0.0
        # The row's own entries come first. Those that join them move up behind them.
        old, end, needed = length[j], length[j], integer(0)
        for a in range(old, reached):
            i = touched[a]
            if abs(fitted[i]) > smallest:
                touched[a], touched[end] = touched[end], i
                end, needed = end + 1, needed + room_needed(rows, integer(i), integer(1))
            else:
                lost += fitted[i] ** 2
        needed += room_needed(rows, j, end - old)
        if used[0] + needed > len(value):
            clear(work, reached)
            return j, needed
        make_room(rows, j, end - old)
        for i in touched[old:end]:
            make_room(rows, integer(i), integer(1))
            add_pair(rows, j, integer(i))
        for place in places(rows, j):
            change += (fitted[column[place]] - value[place]) ** 2
        share = _overshoot(pace, known.residuals[j], change)
        _bound(known, work, j)
        for place in places(rows, j):
            i = column[place]
            further = fitted[i] + share * (fitted[i] - value[place])
            mirrored = np.uintp(start[i] + twin[place])
            value[place] = value[mirrored] = min(max(further, low[i]), high[i])
        _unbound(known, work, j)
        clear(work, reached)
        changes[j, 0], changes[j, 1] = change / known.residuals[j], lost / known.residuals[j]
    return last, 0


@kernel
def sweep_dense(
    matrix: ndarray, known: Known, work: Work, first: int, last: int, pace: Pace, changes: ndarray
) -> None:
    """Update these columns, and put ‖ΔC[j]‖²/residual into `changes[j, 0]`.

    A new column is written as a row at once, and as a column together with its neighbours.
    """
    fitted, low, high = work.fitted, work.low, work.high
    for j in range(first, last):
        since = j - (j - first) % _WRITTEN_TOGETHER
        regress(None, matrix, known, work, j, since, pace.tolerance)
        catch_up(matrix, j, since, j)
        fitted[j], change, row = 1.0, 0.0, matrix[j]
        for i in range(len(fitted)):
            change += (fitted[i] - row[i]) ** 2
        share = matrix.dtype.type(_overshoot(pace, known.residuals[j], change))
        _bound(known, work, j)
        for i in range(len(fitted)):
            row[i] = min(max(fitted[i] + share * (fitted[i] - row[i]), low[i]), high[i])
        _unbound(known, work, j)
        for i in range(since, j):
            matrix[i, j] = row[i]
        if j + 1 in (last, since + _WRITTEN_TOGETHER):
            for i in range(len(fitted)):
                catch_up(matrix, i, since, j + 1)
        changes[j, 0] = change / known.residuals[j]


@inlined
def _overshoot(pace: Pace, residual: float, change: float) -> float:
    """The share of a step with this squared length by which to go further."""
    return min(pace.beyond, _LONGEST_OVERSHOOT * residual / np.sqrt(change)) if change else 0.0


@inlined
def _bound(known: Known, work: Work, j: int) -> None:
    """Set the limits of that: none on the support of β, and no further outside a known box."""
    for entry in range(known.indptr[j], known.indptr[j + 1]):
        i, s, w = known.indices[entry], known.targets[entry], known.weights[entry]
        work.low[i] = work.high[i] = work.fitted[i]
        if known.beta[entry] == 0:
            work.low[i], work.high[i] = min(s - w, work.fitted[i]), max(s + w, work.fitted[i])


@inlined
def _unbound(known: Known, work: Work, j: int) -> None:
    for i in known.indices[known.indptr[j] : known.indptr[j + 1]]:
        work.low[i], work.high[i] = -1, 1


@kernel
def products_at(C: ndarray, E: ndarray, indptr: ndarray, indices: ndarray, out: ndarray) -> None:
    """ECᵀ at the entries of a pattern."""
    for j in range(len(E)):
        for entry in range(indptr[j], indptr[j + 1]):
            row, dot = C[indices[entry]], 0.0
            for k in range(E.shape[1]):
                dot += row[k] * E[j, k]
            out[entry] = dot
