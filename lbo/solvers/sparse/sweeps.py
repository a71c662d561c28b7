"""Compiled sweeps of block descent over a sparse or a dense covariance C."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import integer, kernel, subroutine
from lbo.solvers.sparse.lassos import Known, Work, catch_up, clear, regress
from lbo.solvers.sparse.rows import Rows, make_room, room_needed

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
    rows: Rows, known: Known, work: Work, first: int, last: int, pace: Pace, smallest: float
) -> tuple[float, float, int, int]:
    """Update these columns. Returns Σ‖ΔC[j]‖²/residual, the same of what was dropped, `last` and 0.

    If the pool is full, it returns the column that is next, and the room that it needs.
    """
    start, length, _, column, twin, value, used = rows
    fitted, _, _, touched, is_touched, low, high = work
    moved, dropped = 0.0, 0.0
    for j in range(first, last):
        reached = regress(rows, None, known, work, j, j, pace.tolerance)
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
            clear(work, reached)
            return moved, dropped, j, needed
        make_room(rows, j, new)
        for i in touched[:new]:
            make_room(rows, integer(i), integer(1))
            here, there = start[j] + length[j], start[i] + length[i]
            column[here], twin[here], value[here] = i, length[i], 0.0
            column[there], twin[there] = j, length[j]
            length[j], length[i] = length[j] + 1, length[i] + 1
        for place in range(start[j], start[j] + length[j]):
            change += (fitted[column[place]] - value[place]) ** 2
        share = _overshoot(pace, known.residuals[j], change)
        _bound(known, work, j)
        for place in range(start[j], start[j] + length[j]):
            i = column[place]
            further = fitted[i] + share * (fitted[i] - value[place])
            value[place] = value[start[i] + twin[place]] = min(max(further, low[i]), high[i])
        _unbound(known, work, j)
        fitted[j] = 0.0
        clear(work, reached)
        moved += change / known.residuals[j]
        dropped += lost / known.residuals[j]
    return moved, dropped, last, 0


@kernel
def sweep_dense(
    matrix: ndarray, known: Known, work: Work, first: int, last: int, pace: Pace
) -> float:
    """Update these columns, and return Σ‖ΔC[j]‖²/residual.

    A new column is written as a row at once, and as a column together with its neighbours.
    """
    fitted, low, high, moved = work.fitted, work.low, work.high, 0.0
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
        moved += change / known.residuals[j]
    return moved


@subroutine
def _overshoot(pace: Pace, residual: float, change: float) -> float:
    """The share of a step with this squared length by which to go further."""
    return min(pace.beyond, _LONGEST_OVERSHOOT * residual / np.sqrt(change)) if change else 0.0


@subroutine
def _bound(known: Known, work: Work, j: int) -> None:
    """Set the limits of that: none on the support of β, and no further outside a known box."""
    for entry in range(known.indptr[j], known.indptr[j + 1]):
        i, s, w = known.indices[entry], known.targets[entry], known.weights[entry]
        work.low[i] = work.high[i] = work.fitted[i]
        if known.beta[entry] == 0:
            work.low[i], work.high[i] = min(s - w, work.fitted[i]), max(s + w, work.fitted[i])


@subroutine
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
