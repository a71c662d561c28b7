"""A sweep of block coordinate descent on several threads.

The lassos of a group of columns are solved side by side, against the same C. The leader then
corrects each Cβ for the columns before it, so that C stays positive definite just as if they had
come one by one. If that spoils a lasso's accuracy, its column waits for a later group. No result
depends on which thread took which task.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.blas import aligned_rows
from lbo.linalg.board import CLOSED, claim, finish, post
from lbo.linalg.compiled import inlined, kernel, lean
from lbo.solvers.precision.bcd_kernels import (
    Coefficients,
    Terms,
    regress,
    unit_of_accuracy,
)
from lbo.solvers.precision.lasso_kernels import new_room
from lbo.solvers.precision.pace import FAILED, MOST_BEYOND, MOVED, TOLERANCE

_SOLVE, _WRITE = 0, 1
_RESIDUAL, _CHANGE, _SUPPORT = range(3)
_SIZE, _WIDTH, NEEDED = range(3)
# Rows of C in one task of writing.
_ROWS_PER_WRITE = 128
# A corrected column may miss its optimality conditions by this many times its lasso's accuracy,
# or by this share of its own step. That share shrinks with a residual below the last of these.
_ACCURACIES_SPOILT, _STEP_SPOILT, _SMALL_RESIDUAL = 4.0, 0.14, 0.1
# Groups get narrower if more than this share of one has to wait, and wider below half of that.
_MOST_WAITING = 0.25


class Group(NamedTuple):
    """Room for the columns that are solved side by side, a row for each.

    Attributes
    ----------
    columns : ndarray
        Their indices. One that is not to be written is set to −1.
    fitted, outcomes : ndarray
        Their new entries; and their residual, their squared step and the size of their support.
    sizes : ndarray
        How many rows are in use, how many the next group may use, and the room that some column's
        coefficients need if they found too little.
    """

    columns: ndarray
    fitted: ndarray
    outcomes: ndarray
    sizes: ndarray

    @classmethod
    def of(cls, width: int, C: ndarray) -> "Group":
        fitted = aligned_rows(width, len(C), C.dtype)
        outcomes = np.empty((width, 8))  # A cache line for each.
        return cls(np.empty(width, np.int64), fitted, outcomes, np.array([0, width, 0], np.int64))


@kernel
def sweep(
    terms: Terms,
    C: ndarray,
    coefficients: Coefficients,
    group: Group,
    board: ndarray,
    pace: ndarray,
    queue: ndarray,
    count: int,
) -> int:
    """Lead the update of at least `count` columns from the head of the queue; or, if it is 0, help.

    Returns how many have left the queue: fewer if one needed more room, or cast doubt on C.
    """
    columns, fitted, outcomes, sizes = group
    p, room = len(C), new_room(len(C), coefficients.indices.shape[1], C)
    done, solved = 0, False
    while True:
        kind, task = claim(board, count > 0)
        if kind == _SOLVE:
            found = regress(terms, C, coefficients, columns[task], pace, room, fitted[task, :p])
            outcomes[task, _SUPPORT], outcomes[task, _RESIDUAL], outcomes[task, _CHANGE] = found
            finish(board)
        elif kind == _WRITE:
            _write(C, group, task * _ROWS_PER_WRITE, min((task + 1) * _ROWS_PER_WRITE, p))
            finish(board)
        elif kind == CLOSED:
            return done
        elif solved:
            done += _settle(terms, C, coefficients, group, pace, queue[done:], room.beta)
            post(board, _WRITE, (p + _ROWS_PER_WRITE - 1) // _ROWS_PER_WRITE)
            solved = False
        elif done >= count or sizes[NEEDED] or (pace[FAILED] and pace[MOST_BEYOND]):
            return done
        else:
            sizes[_SIZE] = min(sizes[_WIDTH], len(queue) - done)
            for b in range(sizes[_SIZE]):
                columns[b] = queue[done + b]
            post(board, _SOLVE, sizes[_SIZE])
            solved = True


@lean
def _settle(
    terms: Terms,
    C: ndarray,
    coefficients: Coefficients,
    group: Group,
    pace: ndarray,
    queue: ndarray,
    beta: ndarray,
) -> int:
    """Accept the solved columns in turn, or put them back in the queue. Returns how many left."""
    columns, _, outcomes, sizes = group
    size, width, waiting = sizes[_SIZE], sizes[_WIDTH], 0
    for b in range(size):
        j, support = columns[b], int(outcomes[b, _SUPPORT])
        if not outcomes[b, _RESIDUAL] > 0:
            columns[b] = -1
            pace[FAILED] += 1
        elif support <= coefficients.indices.shape[1] and (
            b == 0 or _reconcile(terms, C, coefficients, group, b, pace[TOLERANCE], beta)
        ):
            coefficients.residuals[j] = outcomes[b, _RESIDUAL]
            pace[MOVED] += outcomes[b, _CHANGE] / outcomes[b, _RESIDUAL]
        else:
            columns[b], waiting = -1, waiting + 1
            queue[size - waiting] = j
            if support > coefficients.indices.shape[1]:
                sizes[NEEDED] = max(sizes[NEEDED], support)
    if waiting > _MOST_WAITING * size:
        sizes[_WIDTH] = max(width - max(width // 4, 1), 1)
    elif waiting <= _MOST_WAITING * size / 2:
        sizes[_WIDTH] = min(width + 1, len(columns))
    return size - waiting


@inlined
def _reconcile(
    terms: Terms,
    C: ndarray,
    coefficients: Coefficients,
    group: Group,
    b: int,
    tolerance: float,
    beta: ndarray,
) -> bool:
    """Bring row b's Cβ up to date with the accepted rows before it. False if it must wait."""
    columns, fitted, outcomes, _ = group
    j = columns[b]
    indices = coefficients.indices[j, : coefficients.counts[j]]
    values = coefficients.values[j]
    for k in range(len(indices)):
        beta[indices[k]] = values[k]
    spoilt, worst = 0.0, 0.0
    for a in range(b):
        i = columns[a]
        if i >= 0 and beta[i] != 0:
            factor = beta[i]
            spoilt += factor * factor * outcomes[a, _CHANGE]
            for r in range(len(C)):
                fitted[b, r] += factor * (fitted[a, r] - C[i, r])
    for a in range(b):
        i = columns[a]
        if i >= 0:
            entry = _dot(fitted, a, indices, values)
            u, w = entry - terms.S[j, i], terms.W[j, i]
            violation = abs(u) - w if beta[i] == 0 else abs(u + np.copysign(w, beta[i]))
            fitted[b, i], worst = entry, max(worst, violation)
    for k in range(len(indices)):
        beta[indices[k]] = 0
    residual = 1 - _dot(fitted, b, indices, values)
    if not residual > 0:
        return False
    by_accuracy = _ACCURACIES_SPOILT * tolerance * unit_of_accuracy(residual)
    by_step = _STEP_SPOILT * min(residual / _SMALL_RESIDUAL, 1.0)
    if spoilt + worst**2 > by_accuracy**2 + by_step**2 * outcomes[b, _CHANGE]:
        return False
    fitted[b, j], outcomes[b, _RESIDUAL] = 1, residual
    for a in range(b):
        if columns[a] >= 0:
            fitted[a, j] = fitted[b, columns[a]]
    return True


@inlined
def _write(C: ndarray, group: Group, first: int, last: int) -> None:
    """Entries `first` to `last` of the new rows and columns. Where two cross, they agree."""
    columns, fitted, _, sizes = group
    for b in range(sizes[_SIZE]):
        if columns[b] >= 0:
            j = np.uintp(columns[b])
            for i in range(np.uintp(first), np.uintp(last)):
                C[j, i] = fitted[b, i]
            for i in range(np.uintp(first), np.uintp(last)):
                C[i, j] = fitted[b, i]


@inlined
def _dot(A: ndarray, row: int, indices: ndarray, values: ndarray) -> float:
    total = 0.0
    for k in range(len(indices)):
        total += A[row, np.uint32(indices[k])] * values[k]
    return total
