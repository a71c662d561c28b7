"""Compiled sweeps of the graphical lasso's block coordinate descent.

They work on the correlation scale. `C` is the current covariance S + U, in rows that are padded
so that a column does not fall into one set of the cache. Column j's lasso is
min ½βᵀCβ − S[j]ᵀβ + Σ W[j]|β|, with β[j] = 0.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import kernel, subroutine
from lbo.solvers.precision.lasso_kernels import lasso

# A lasso's accuracy is in units of the deviation that its regression leaves. Below this deviation
# C is nearly singular, which magnifies an error again, so the unit falls with the variance.
_COLLINEAR_BELOW = 0.1
# A lasso is solved again if its residual turns out to need this many times the accuracy.
_SLACK = 4.0
# If an inexact lasso would make C indefinite, it is solved this much more exactly, down to this.
_RETRY_FACTOR, _FINEST = 1e-3, 1e-19


class Data(NamedTuple):
    """S and W in the caller's units, and the reciprocal standard deviations."""

    S: ndarray
    W: ndarray
    scales: ndarray


class Coefficients(NamedTuple):
    """Row j lists the `counts[j]` non-zeros of column j's β, and `residuals[j]` is 1 − βᵀCβ."""

    indices: ndarray
    values: ndarray
    counts: ndarray
    residuals: ndarray

    def widened(self, width: int) -> "Coefficients":
        """The same coefficients, with room for `width` in each row."""
        more = ((0, 0), (0, width - self.indices.shape[1]))
        return self._replace(indices=np.pad(self.indices, more), values=np.pad(self.values, more))


@kernel
def fill_covariance(
    data: Data, X: ndarray, U: ndarray, C: ndarray, counts: ndarray, residuals: ndarray
) -> int:
    """Fill C from a dual feasible U, and the counts and residuals of X. Returns the top count."""
    S, _, scales = data
    p, most = len(S), 0
    for j in range(p):
        count = 0
        for i in range(p):
            C[j, i] = (S[j, i] + U[j, i]) * (scales[i] * scales[j])
            count += X[j, i] != 0
        C[j, j], counts[j], residuals[j] = 1.0, count - (X[j, j] != 0), scales[j] ** 2 / X[j, j]
        most = max(most, count)
    return most


@kernel
def fill_coefficients(data: Data, X: ndarray, coefficients: Coefficients) -> None:
    """Fill the indices and values from X, whose counts are known."""
    scales = data.scales
    indices, values, counts, _ = coefficients
    p = len(X)
    for j in range(p):
        a = 0
        for i in range(p if counts[j] else 0):
            if X[j, i] != 0 and i != j:
                indices[j, a], values[j, a] = i, -X[j, i] / X[j, j] * scales[j] / scales[i]
                a += 1


@kernel
def pack(data: Data, C: ndarray, coefficients: Coefficients, X: ndarray, U: ndarray) -> None:
    """Fill a zero X, and U. U is exact on the support, so the gap is of second order."""
    S, W, scales = data
    indices, values, counts, residuals = coefficients
    p = len(S)
    deviations = np.empty(p)
    for j in range(p):
        deviations[j], X[j, j] = 1 / scales[j], scales[j] ** 2 / residuals[j]
        for a in range(counts[j]):
            i = indices[j, a]
            X[j, i] -= values[j, a] / residuals[j] * scales[i] * scales[j] / 2
            X[i, j] = X[j, i]
    for j in range(p):
        for i in range(p):
            free = min(max(C[j, i] * (deviations[i] * deviations[j]) - S[j, i], -W[j, i]), W[j, i])
            U[j, i] = free if X[j, i] == 0 else np.copysign(W[j, i], X[j, i])
    _mirror(U)


@subroutine
def _mirror(A: ndarray) -> None:
    """Copy the lower triangle to the upper, in tiles: reordered products may differ by a bit."""
    p = len(A)
    for top in range(0, p, 8):
        for i in range(min(top + 8, p)):
            for j in range(max(top, i + 1), min(top + 8, p)):
                A[i, j] = A[j, i]


@kernel
def sweep(
    data: Data, C: ndarray, coefficients: Coefficients, first: int, last: int, tolerance: float
) -> tuple[float, int, int]:
    """Update columns `first` to `last`. Returns Σ‖ΔC[j]‖²/residual, `last` and 0.

    If a column's coefficients find no room, it returns that column and their number instead.
    """
    S, W, scales = data
    indices, values, counts, residuals = coefficients
    p = len(S)
    s, w, fitted = np.empty(p, C.dtype), np.empty(p, C.dtype), np.empty(p, C.dtype)
    beta = np.zeros(p, C.dtype)
    active = np.empty(p, np.int64)
    movement = 0.0
    for j in range(first, last):
        for i in range(p):
            s[i], w[i] = S[j, i] * scales[i] * scales[j], W[j, i] * scales[i] * scales[j]
        w[j] = np.inf
        size = counts[j]
        for a in range(size):
            active[a] = indices[j, a]
            beta[active[a]] = values[j, a]
        size, residual = _regress(C, s, w, beta, active, size, tolerance, residuals[j], fitted)
        if size > indices.shape[1]:
            return movement, j, size
        if residual > 0:
            movement += _replace_column(C, j, fitted) / residual
            counts[j], residuals[j] = size, residual
            for a in range(size):
                indices[j, a], values[j, a] = active[a], beta[active[a]]
        for a in range(size):
            beta[active[a]] = 0.0
    return movement, last, 0


@subroutine
def _regress(
    C: ndarray,
    s: ndarray,
    w: ndarray,
    beta: ndarray,
    active: ndarray,
    size: int,
    tolerance: float,
    residual: float,
    fitted: ndarray,
) -> tuple[int, float]:
    """The lasso, as exactly as its own residual variance demands. Returns that and the size.

    An inexact Cβ lies outside the box by up to the accuracy. If that were large beside the small
    eigenvalues of C, no later column within the box could keep C positive definite.
    """
    accuracy = tolerance * min(np.sqrt(residual), residual / _COLLINEAR_BELOW, 1.0)
    while True:
        size, explained = lasso(C, s, w, beta, active, size, accuracy, fitted)
        residual = 1 - explained
        needed = tolerance * residual / _COLLINEAR_BELOW
        if accuracy <= _SLACK * needed or accuracy < _FINEST:
            return size, residual
        accuracy = needed if residual > 0 else accuracy * _RETRY_FACTOR


@subroutine
def _replace_column(C: ndarray, j: int, fitted: ndarray) -> float:
    fitted[j], change = 1.0, 0.0
    for i in range(len(fitted)):
        change += (fitted[i] - C[j, i]) ** 2
        C[j, i] = fitted[i]
    for i in range(len(fitted)):
        C[i, j] = fitted[i]
    return change
