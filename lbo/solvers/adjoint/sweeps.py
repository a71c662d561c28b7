"""The adjoint of one precision on the CPU, by block descent on its columns.

With Z = C V C, the system reads Z X = C V, where Z equals G on the support and V is zero off it.
Column j of that equation fixes column j of V by a solve of the size of its support, and then the
rest of column j of Z. This is block Gauss–Seidel on ½⟨Z, X Z X⟩, so it converges. Each small solve
absorbs the strong factors that slow conjugate gradients: on the real tables of the benchmark suite
it takes 5 to 15 sweeps, where they take 40 to 400 steps.
"""

import math

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from lbo.linalg.compiled import kernel, short_slices, subroutine
from lbo.solvers.adjoint.conjugate_gradients import Outcome

# Any value below 2 converges. This one saves a third of the sweeps on ill-conditioned matrices.
_RELAXATION = 1.25
# Each small solve starts from the last sweep's answer, and cuts its residual by this factor.
_INNER_REDUCTION = 1e-3
# The sweeps give way to conjugate gradients if so many of them do not halve the residual.
PATIENCE = 50


def sweep_adjoint(X: Tensor, C: Tensor, support: Tensor, G: Tensor, tol: float) -> Outcome:
    """V and its relative residual. X has a unit diagonal, and C is its inverse to rounding."""
    p = len(X)
    rows, columns = np.divmod(np.flatnonzero(support.numpy()), p)
    starts = np.searchsorted(rows, np.arange(p + 1))
    Z, inverse = (np.ascontiguousarray(A.numpy()) for A in (G * support, C))
    # Unsigned indices spare the kernel a test for negative ones.
    pattern = starts, columns.astype(np.uint32), X.numpy()[rows, columns]
    values, room = np.zeros(len(rows)), np.empty(np.diff(starts).max() ** 2)
    residual, mark, waited = math.inf, math.inf, 0
    while residual > tol and waited < PATIENCE:
        squares = sum(_sweep(*pattern, inverse, Z, values, room, *cut) for cut in short_slices(p))
        residual = math.sqrt(squares / np.square(values).sum()) if squares else 0.0
        mark, waited = (residual, 0) if residual < mark / 2 else (mark, waited + 1)
    V = np.zeros((p, p))
    V[rows, columns] = values / 2
    V[columns, rows] += values / 2
    return Outcome(torch.from_numpy(V), residual)


@kernel
def _sweep(
    starts: ndarray,
    columns: ndarray,
    X: ndarray,
    C: ndarray,
    Z: ndarray,
    V: ndarray,
    room: ndarray,
    first: int,
    last: int,
) -> float:
    """Update some columns. X and V are in compressed rows. Returns their squared residual."""
    p, squares = len(C), 0.0
    residual = np.empty(p)
    for j in range(first, last):
        begin, end = starts[j], starts[j + 1]
        linked, v, size = columns[begin:end], V[begin:end], end - begin
        residual[:] = 0
        _add_rows(residual, Z, linked, X[begin:end], 1.0)
        block, right = room[: size * size].reshape(size, size), np.empty(size)
        for a in range(size):
            row, right[a] = C[linked[a]], residual[linked[a]]
            for b in range(size):
                block[a, b] = row[linked[b]]
        squares += _improve(block, right, v)
        _add_rows(residual, C, linked, v, -1.0)
        for a in range(size):
            residual[linked[a]] = 0
        for i in range(p):
            squares += residual[i] ** 2
            Z[j, i] -= _RELAXATION * residual[i]
        for i in range(p):
            Z[i, j] = Z[j, i]
    return squares


@subroutine
def _add_rows(total: ndarray, A: ndarray, rows: ndarray, factors: ndarray, sign: float) -> None:
    """total += sign·factors·A[rows]. Four at a time, so that `total` is written less often."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        a, b, c, d = A[rows[k]], A[rows[k + 1]], A[rows[k + 2]], A[rows[k + 3]]
        fa, fb, fc, fd = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(len(total)):
            total[i] += sign * (fa * a[i] + fb * b[i] + fc * c[i] + fd * d[i])
    for k in range(whole, len(rows)):
        a, fa = A[rows[k]], sign * factors[k]
        for i in range(len(total)):
            total[i] += fa * a[i]


@subroutine
def _improve(A: ndarray, b: ndarray, x: ndarray) -> float:
    """Conjugate gradients on A x = b, from x and overwriting b. Returns the squared residual."""
    size = len(b)
    direction, image = np.empty(size), np.empty(size)
    for i in range(size):
        b[i] -= _dot(A[i], x)
        direction[i] = b[i]
    squares = _dot(b, b)
    enough = _INNER_REDUCTION**2 * squares
    # Exact arithmetic would end after `size` steps.
    for _ in range(3 * size):
        for i in range(size):
            image[i] = _dot(A[i], direction)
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
        for i in range(size):
            direction[i] = b[i] + squares / before * direction[i]
    return squares


@subroutine
def _dot(a: ndarray, b: ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
