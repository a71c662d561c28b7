"""What several kernels do with the rows of a matrix."""

from typing import Any

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, subroutine
from lbo.linalg.lanes import LANES, load, plus_multiple, store

Four = tuple[Any, Any, Any, Any]

# A square is transposed in tiles of this size, which stay in the first-level cache.
TILE = 16


@inlined
def smaller(a: float, b: float) -> float:
    """One instruction, where the built-in `min` takes three to pass over a NaN."""
    return a if a < b else b


@inlined
def larger(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def clip(x: float, low: float, high: float) -> float:
    """A NaN stays one."""
    return smaller(high, larger(low, x))


@inlined
def add_four_rows(
    out: ndarray, A: ndarray, rows: Four, factors: Four, first: int, last: int
) -> None:
    """Add a combination of four rows of A to `out`, from entry `first` to `last`, in one pass."""
    r0, r1, r2, r3 = np.uintp(rows[0]), np.uintp(rows[1]), np.uintp(rows[2]), np.uintp(rows[3])
    f0, f1, f2, f3 = factors
    whole = last - (last - first) % LANES
    for i in range(first, whole, LANES):
        total = plus_multiple(load(out, i), f0, load(A[r0], i))
        total = plus_multiple(total, f1, load(A[r1], i))
        total = plus_multiple(total, f2, load(A[r2], i))
        store(out, i, plus_multiple(total, f3, load(A[r3], i)))
    for i in range(np.uintp(whole), np.uintp(last)):
        out[i] += f0 * A[r0, i] + f1 * A[r1, i] + f2 * A[r2, i] + f3 * A[r3, i]


@subroutine
def mirror(A: ndarray) -> None:
    """Copy the upper triangle to the lower."""
    p = len(A)
    for left in range(0, p, TILE):
        for i in range(left + 1, p):
            for j in range(left, min(left + TILE, i)):
                A[i, j] = A[j, i]


@subroutine
def small_logdet(A: ndarray) -> float:
    """log det of a matrix too small to be worth a LAPACK call, or −∞. It overwrites A."""
    p, total = len(A), 0.0
    for i in range(p):
        row, whole = A[i], i - i % 4
        for k in range(0, whole, 4):
            factors = -A[k, i], -A[k + 1, i], -A[k + 2, i], -A[k + 3, i]
            add_four_rows(row, A, (k, k + 1, k + 2, k + 3), factors, i, p)
        for k in range(whole, i):
            factor = A[k, i]
            for j in range(np.uintp(i), np.uintp(p)):
                row[j] -= factor * A[k, j]
        if not 0 < row[i] < np.inf:
            return -np.inf
        total, root = total + np.log(row[i]), np.sqrt(row[i])
        for j in range(np.uintp(i), np.uintp(p)):
            row[j] /= root
    return total
