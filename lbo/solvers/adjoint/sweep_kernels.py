"""The compiled sweep of `sweeps`. All its arrays of numbers have one precision."""

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, kernel, subroutine
from lbo.linalg.rows import add_four_rows

# Each small solve starts from the last sweep's answer, and cuts its residual by this factor.
# Solving more exactly saves no sweeps.
_INNER_REDUCTION = 2e-2


@kernel
def sweep(
    starts: ndarray,
    columns: ndarray,
    X: ndarray,
    C: ndarray,
    Z: ndarray,
    V: ndarray,
    room: ndarray,
    overshoot: float,
    first: int,
    last: int,
) -> float:
    """Update some columns. X and V are in compressed rows. Returns their squared residual."""
    p, squares = len(C), 0.0
    residual, relaxation = np.empty(p, C.dtype), C.dtype.type(overshoot)
    for j in range(first, last):
        begin, end = starts[j], starts[j + 1]
        linked, v, size = columns[begin:end], V[begin:end], end - begin
        residual[:] = 0
        _add_rows(residual, Z, linked, X[begin:end])
        block, right = room[: size * size].reshape(size, size), np.empty(size, C.dtype)
        for a in range(size):
            right[a] = residual[linked[a]]
            for b in range(size):
                block[a, b] = C[linked[a], linked[b]]
        squares += _improve(block, right, v)
        for a in range(size):
            right[a] = -v[a]
        _add_rows(residual, C, linked, right)
        for a in range(size):
            residual[linked[a]] = 0
        squares += _dot(residual, residual)
        for i in range(p):
            Z[j, i] -= relaxation * residual[i]
        for i in range(p):
            Z[i, j] = Z[j, i]
    return squares


@subroutine
def _add_rows(total: ndarray, A: ndarray, rows: ndarray, factors: ndarray) -> None:
    """total += factors·A[rows]."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        four_rows = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        four_factors = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        add_four_rows(total, A, four_rows, four_factors, 0, len(total))
    for k in range(whole, len(rows)):
        row, factor = rows[k], factors[k]
        for i in range(len(total)):
            total[i] += factor * A[row, i]


@subroutine
def _improve(A: ndarray, b: ndarray, x: ndarray) -> float:
    """Conjugate gradients on A x = b, from x and overwriting b. Returns the squared residual."""
    size = len(b)
    direction, image = np.empty_like(b), np.empty_like(b)
    _multiply(A, x, image)
    for i in range(size):
        b[i] -= image[i]
        direction[i] = b[i]
    squares = _dot(b, b)
    enough = _INNER_REDUCTION**2 * squares
    # Exact arithmetic would end after `size` steps.
    for _ in range(3 * size):
        _multiply(A, direction, image)
        curvature = _dot(direction, image)
        if not curvature > 0:
            break
        step, before = squares / curvature, squares
        for i in range(size):
            x[i] += step * direction[i]
            b[i] -= step * image[i]
        squares = _dot(b, b)
        if squares <= enough:
            break
        momentum = squares / before
        for i in range(size):
            direction[i] = b[i] + momentum * direction[i]
    return squares


@inlined
def _multiply(A: ndarray, x: ndarray, out: ndarray) -> None:
    """out = A x for a symmetric A, as a sum of its rows."""
    size = len(x)
    whole = size - size % 4
    for i in range(size):
        out[i] = 0
    for k in range(0, whole, 4):
        factors = x[k], x[k + 1], x[k + 2], x[k + 3]
        add_four_rows(out, A, (k, k + 1, k + 2, k + 3), factors, 0, size)
    for k in range(whole, size):
        for i in range(size):
            out[i] += x[k] * A[k, i]


@inlined
def _dot(a: ndarray, b: ndarray) -> float:
    total = a.dtype.type(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
