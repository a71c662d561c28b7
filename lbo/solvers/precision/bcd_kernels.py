"""One column's update in the graphical lasso's block coordinate descent.

It works on the correlation scale. `C` is the current covariance S + U, in rows that may be padded.
Column j's lasso is min ½βᵀCβ − S[j]ᵀβ + Σ W[j]|β|, with β[j] = 0.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, inlined_early, subroutine
from lbo.solvers.precision.lasso_kernels import admit, lasso
from lbo.solvers.precision.pace import BEYOND, TOLERANCE

# A lasso's accuracy is in units of the deviation that its regression leaves. Below this deviation
# C is nearly singular, which magnifies an error again, so the unit falls with the variance.
_COLLINEAR_BELOW = 0.1
# A lasso is solved again if its residual turns out to need this many times the accuracy.
_SLACK = 4.0
# If an inexact lasso would make C indefinite, it is solved this much more exactly, down to this.
_RETRY_FACTOR, _FINEST = 1e-3, 1e-19
# Going δ beyond Cβ costs the residual δᵀC⁻¹δ, about ‖δ‖²/residual. So ‖δ‖ stays below this share.
_LONGEST_OVERSHOOT = 0.5


class Data(NamedTuple):
    """S and W in the caller's units, and the reciprocal standard deviations.

    The matrices of a batch lie one below the other, here and in all that belongs to them. W may
    be a single one for all.
    """

    S: ndarray
    W: ndarray
    scales: ndarray


class Coefficients(NamedTuple):
    """Row j lists the `counts[j]` non-zeros of column j's β, and `residuals[j]` is 1 − βᵀCβ."""

    indices: ndarray
    values: ndarray
    counts: ndarray
    residuals: ndarray

    @classmethod
    def zero(cls, rows: int, width: int) -> "Coefficients":
        """With room for `width` in each row."""
        room = np.empty((rows, width), np.int32), np.empty((rows, width))
        return cls(*room, np.zeros(rows, np.int64), np.ones(rows))

    def widened(self, width: int) -> "Coefficients":
        """The same coefficients, with room for `width` in each row."""
        indices, values, _, _ = self.zero(len(self.counts), width)
        old = slice(self.indices.shape[1])
        indices[:, old], values[:, old] = self.indices, self.values
        return self._replace(indices=indices, values=values)


class Lasso(NamedTuple):
    """One thread's room for a column's s, w, β and working set. Between columns β is zero."""

    s: ndarray
    w: ndarray
    beta: ndarray
    active: ndarray


@subroutine
def new_lasso(p: int, C: ndarray) -> Lasso:
    s, w, beta = np.empty(p, C.dtype), np.empty(p, C.dtype), np.zeros(p, C.dtype)
    return Lasso(s, w, beta, np.empty(p, np.int64))


@inlined_early
def regress(
    data: Data,
    C: ndarray,
    coefficients: Coefficients,
    j: int,
    pace: ndarray,
    problem: Lasso,
    fitted: ndarray,
) -> tuple[int, float, float]:
    """Solve column j's lasso. Returns the size of β's support, its residual and ‖Cβ − C[j]‖².

    It leaves the new column in `fitted`, and keeps β if it has room and the residual is positive.
    """
    s, w, beta, active = problem
    accuracy = pace[TOLERANCE] * unit_of_accuracy(coefficients.residuals[j])
    size = _pose(data, coefficients, j, problem)
    # Where other columns have left this one at its bound, β is likely not to be zero.
    size = admit(s, w, C[j], -accuracy, active, size)
    while True:
        size, explained = lasso(C, s, w, beta, active, size, accuracy, fitted)
        residual = 1 - explained
        needed = pace[TOLERANCE] * residual / _COLLINEAR_BELOW
        if not (accuracy > _SLACK * needed and accuracy >= _FINEST):  # A NaN ends it too.
            break
        accuracy = needed if residual > 0 else accuracy * _RETRY_FACTOR
    fitted[j] = 1
    change = _overshoot(C[j], fitted, problem, pace[BEYOND], residual)
    _keep(coefficients, j, problem, size, residual)
    return size, residual, change


@inlined
def unit_of_accuracy(residual: float) -> float:
    """An inexact Cβ lies outside the box by up to the accuracy.

    If that were large beside the small eigenvalues of C, no later column within the box could
    keep C positive definite.
    """
    return min(np.sqrt(residual), residual / _COLLINEAR_BELOW, 1.0)


@inlined
def _pose(data: Data, coefficients: Coefficients, j: int, problem: Lasso) -> int:
    S, W, scales = data
    indices, values, counts, _ = coefficients
    s, w, beta, active = problem
    own = scales[j]
    for i in range(len(s)):
        s[i], w[i] = S[j, i] * scales[i] * own, W[j, i] * scales[i] * own
    w[j] = np.inf
    for a in range(counts[j]):
        active[a] = indices[j, a]
        beta[active[a]] = values[j, a]
    return counts[j]


@inlined
def _overshoot(
    old: ndarray, fitted: ndarray, problem: Lasso, beyond: float, residual: float
) -> float:
    """Where β is zero, go this share of the step further, within the box. Returns ‖step‖²."""
    s, w, beta, _ = problem
    change = fitted.dtype.type(0)
    for i in range(len(fitted)):
        change += (fitted[i] - old[i]) * (fitted[i] - old[i])
    if beyond > 0 and change > 0:
        share = fitted.dtype.type(min(beyond, _LONGEST_OVERSHOOT * residual / np.sqrt(change)))
        for i in range(len(fitted)):
            # An entry that is outside the box already stays there, or C might not be definite.
            low, high = min(s[i] - w[i], fitted[i]), max(s[i] + w[i], fitted[i])
            further = min(max(fitted[i] + share * (fitted[i] - old[i]), low), high)
            fitted[i] = further if beta[i] == 0 else fitted[i]
    return np.float64(change)


@inlined
def _keep(coefficients: Coefficients, j: int, problem: Lasso, size: int, residual: float) -> None:
    indices, values, counts, _ = coefficients
    _, _, beta, active = problem
    if residual > 0 and size <= indices.shape[1]:
        counts[j] = size
        for a in range(size):
            indices[j, a], values[j, a] = active[a], beta[active[a]]
    for a in range(size):
        beta[active[a]] = 0
