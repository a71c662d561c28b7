"""One column's update in the graphical lasso's block coordinate descent.

It works on the correlation scale. `C` is the current covariance S + U, in rows that may be padded.
Column j's lasso is min ½βᵀCβ − S[j]ᵀβ + Σ W[j]|β|, with β[j] = 0.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, lean
from lbo.linalg.rows import clip, larger, smaller
from lbo.solvers.precision.lasso_kernels import Room, admit, lasso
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


class Terms(NamedTuple):
    """S and W in the order, the scale and the precision of C. W is infinite on its diagonal."""

    S: ndarray
    W: ndarray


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


@lean
def regress(
    terms: Terms,
    C: ndarray,
    coefficients: Coefficients,
    j: int,
    pace: ndarray,
    room: Room,
    fitted: ndarray,
) -> tuple[int, float, float]:
    """Solve column j's lasso. Returns the size of β's support, its residual and ‖Cβ − C[j]‖².

    It leaves the new column in `fitted`, and keeps β if it fits and the residual is positive.
    """
    accuracy = pace[TOLERANCE] * unit_of_accuracy(coefficients.residuals[j])
    s, w, size = terms.S[j, : len(C)], terms.W[j, : len(C)], _recall(coefficients, j, room)
    # Where other columns have left this one at its bound, β is likely not to be zero.
    size = admit(s, w, C[j], -accuracy, room, size)
    while True:
        size, explained = lasso(C, s, w, room, size, accuracy, fitted)
        residual = 1 - explained
        needed = pace[TOLERANCE] * residual / _COLLINEAR_BELOW
        if not (accuracy > _SLACK * needed and accuracy >= _FINEST):  # A NaN ends it too.
            break
        accuracy = needed if residual > 0 else accuracy * _RETRY_FACTOR
    fitted[j] = 1
    change = _overshoot(C[j], fitted, s, w, room.beta, pace[BEYOND], residual)
    _keep(coefficients, j, room, size, residual)
    return size, residual, change


@inlined
def unit_of_accuracy(residual: float) -> float:
    """An inexact Cβ lies outside the box by up to the accuracy.

    If that were large beside the small eigenvalues of C, no later column within the box could
    keep C positive definite.
    """
    return min(np.sqrt(residual), residual / _COLLINEAR_BELOW, 1.0)


@inlined
def _recall(coefficients: Coefficients, j: int, room: Room) -> int:
    indices, values, counts, _ = coefficients
    for a in range(counts[j]):
        i = np.uintp(indices[j, a])
        room.active[a], room.beta[i] = i, values[j, a]
    return counts[j]


@inlined
def _overshoot(
    old: ndarray,
    fitted: ndarray,
    s: ndarray,
    w: ndarray,
    beta: ndarray,
    beyond: float,
    residual: float,
) -> float:
    """Where β is zero, go this share of the step further, within the box. Returns ‖step‖²."""
    change = fitted.dtype.type(0)
    for i in range(len(fitted)):
        change += (fitted[i] - old[i]) * (fitted[i] - old[i])
    if beyond > 0 and change > 0:
        share = fitted.dtype.type(min(beyond, _LONGEST_OVERSHOOT * residual / np.sqrt(change)))
        for i in range(len(fitted)):
            # An entry that is outside the box already stays there, or C might not be definite.
            low, high = smaller(s[i] - w[i], fitted[i]), larger(s[i] + w[i], fitted[i])
            further = clip(fitted[i] + share * (fitted[i] - old[i]), low, high)
            fitted[i] = further if beta[i] == 0 else fitted[i]
    return np.float64(change)


@inlined
def _keep(coefficients: Coefficients, j: int, room: Room, size: int, residual: float) -> None:
    indices, values, counts, _ = coefficients
    beta, active = room.beta, room.active
    if residual > 0 and size <= indices.shape[1]:
        counts[j] = size
        for a in range(size):
            indices[j, a], values[j, a] = active[a], beta[active[a]]
    for a in range(size):
        beta[active[a]] = 0
