"""The log determinant of a matrix that is stored densely but has many zeros.

Variables with few neighbours (non-zeros in their row) are eliminated first, which updates only the
block of those neighbours. LAPACK factorises the dense Schur complement that is left. That is
Cholesky's method with a minimum-degree ordering, and as stable.
"""

import math

import numpy as np
from numpy import ndarray

from lbo.linalg import blas
from lbo.linalg.compiled import inlined, kernel

# Eliminating a variable updates degree² entries here, or left² in LAPACK, which is about 14² times
# as fast for each entry. So it is done here if its degree is at most 1/14 of the variables left.
_LEFT_PER_NEIGHBOUR = 14
# Keeps the compiled call short on a very large matrix.
_MOST_NEIGHBOURS = 128


def sparse_first_logdet(A: ndarray) -> float:
    """For an exactly symmetric A; −∞ if it is not positive definite."""
    work = np.empty((len(A), blas.padded_width(len(A))))
    total, left = _eliminate(A, work)
    return total + blas.Inversion(work[:left]).logdet() if left and total > -math.inf else total


@kernel
def _eliminate(A: ndarray, work: ndarray) -> tuple[float, int]:
    """Returns Σ log(pivot), and the size of the Schur complement in the top left of `work`."""
    p = len(A)
    degrees, neighbours = np.empty(p, np.int64), np.empty(p, np.uintp)
    for i in range(p):
        degree = -1
        for j in range(p):
            work[i, j] = A[i, j]
            degree += A[i, j] != 0
        degrees[i] = degree
    remains, total, left, most = np.ones(p, np.bool_), 0.0, p, 2
    # Doubling the largest degree allowed approximates the minimum-degree order, without a heap.
    while most <= _MOST_NEIGHBOURS:
        for i in range(p):
            if remains[i] and degrees[i] <= min(most, left // _LEFT_PER_NEIGHBOUR):
                if not 0 < work[i, i] < np.inf:
                    return -np.inf, left
                remains[i], total, left = False, total + np.log(work[i, i]), left - 1
                _update_neighbours(work, i, remains, degrees, neighbours)
        most *= 2
    kept = np.flatnonzero(remains)
    for a in range(left if left < p else 0):
        for b in range(a, left):
            work[a, b] = work[kept[a], np.uintp(kept[b])]
    return total, left


@inlined
def _update_neighbours(
    work: ndarray, i: int, remains: ndarray, degrees: ndarray, neighbours: ndarray
) -> None:
    count, root = 0, np.sqrt(work[i, i])
    for j in range(len(remains)):
        if work[i, j] != 0 and remains[j]:
            neighbours[count], work[i, j] = j, work[i, j] / root
            count += 1
    for a in range(count):
        j, filled = neighbours[a], 0
        factor = work[i, j]
        for b in range(count):
            k = neighbours[b]
            filled += work[j, k] == 0
            work[j, k] -= factor * work[i, k]
        degrees[j] += filled - 1
