"""A stage's passes over one triangle, compiled for the CPU.

`packed` holds the upper triangles of the normalised S and W, and of U, X, s and y, row after row.
The padded squares A and B are for BLAS, which reads their upper triangles. Each pass works in the
precision of its arrays, so its constants are cast: a bare one would make Numba use float64.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from lbo.learned.networks.dual_ascent.settings import ON_BOUND, TINY
from lbo.linalg.compiled import kernel, subroutine
from lbo.linalg.rows import mirror

# The rows of `packed`: S, W, U, X, s and y.
COVARIANCE, WEIGHTS, DUAL, INVERSE, STEP, DECREASE = range(6)
Numbers = tuple[Any, ...]
# ξ's hidden units are applied this many at a time, so that an entry's features stay in registers.
GROUP = 4
# A hidden unit of ξ is six weights, a shift, and three output weights.
UNIT_SIZE = 10


@subroutine
def _row(packed: ndarray, which: int, i: int, p: int) -> ndarray:
    first = i * p - i * (i - 1) // 2
    return packed[which, first : first + p - i]


@subroutine
def _is_bound(u: float, w: float, x: float) -> bool:
    return (abs(u) >= w) & (x * u >= 0)


@kernel
def load(S: ndarray, W: ndarray, U: ndarray, units: ndarray, packed: ndarray) -> None:
    """Normalise the caller's float64 problem and dual point, as `Point.first` would have them."""
    p = len(units)
    for i in range(p):
        s, w = _row(packed, COVARIANCE, i, p), _row(packed, WEIGHTS, i, p)
        u = _row(packed, DUAL, i, p)
        given_s, given_w, given_u, theirs, own = S[i, i:], W[i, i:], U[i, i:], units[i:], units[i]
        for j in range(p - i):
            unit = own * theirs[j]
            weight, dual = given_w[j] * unit, given_u[j] * unit
            s[j], w[j] = given_s[j] * unit, weight
            u[j] = np.copysign(weight, dual) if abs(dual) >= ON_BOUND * weight else dual
        u[0] = w[0]


@kernel
def unload(packed: ndarray, W: ndarray, units: ndarray, X: ndarray, U: ndarray) -> None:
    """The sparse answer and the dual point in the caller's units, with U exactly ±W if bound."""
    p = len(units)
    for i in range(p):
        w, u = _row(packed, WEIGHTS, i, p), _row(packed, DUAL, i, p)
        x = _row(packed, INVERSE, i, p)
        out_x, out_u, given_w, theirs, own = X[i, i:], U[i, i:], W[i, i:], units[i:], units[i]
        for j in range(p - i):
            unit, weight = own * theirs[j], given_w[j]
            size = weight if abs(u[j]) >= w[j] else min(abs(u[j]) / unit, weight)
            out_u[j] = np.copysign(size, u[j])
            out_x[j] = x[j] * unit if _is_bound(u[j], w[j], x[j]) else 0.0
    mirror(X)
    mirror(U)


@kernel
def covariance(packed: ndarray, scales: ndarray, A: ndarray, squares: ndarray) -> None:
    """A ← d(S + U)d, and the sum of squares of each of its rows."""
    p = len(scales)
    squares[:] = 0
    for i in range(p):
        s, u = _row(packed, COVARIANCE, i, p), _row(packed, DUAL, i, p)
        out, theirs, columns, own = A[i, i:], scales[i:], squares[i:], scales[i]
        total = A.dtype.type(0)
        for j in range(p - i):
            entry = (s[j] + u[j]) * own * theirs[j]
            out[j] = entry
            columns[j] += entry * entry
            total += entry * entry
        squares[i] += total - out[0] * out[0]


@kernel
def support(packed: ndarray, B: ndarray) -> None:
    """B ← 1 where U is bound, and 0 elsewhere."""
    p = len(B)
    for i in range(p):
        w, u = _row(packed, WEIGHTS, i, p), _row(packed, DUAL, i, p)
        x, out = _row(packed, INVERSE, i, p), B[i, i:]
        for j in range(p - i):
            out[j] = _is_bound(u[j], w[j], x[j])


@kernel
def accept(packed: ndarray, A: ndarray) -> None:
    """Move to the trial point, whose U `propose` left in the place of s, and whose X is in A."""
    p = len(A)
    u, s = packed[DUAL], packed[STEP]
    for k in range(len(u)):
        u[k], s[k] = s[k], s[k] - u[k]
    for i in range(p):
        x, y, new = _row(packed, INVERSE, i, p), _row(packed, DECREASE, i, p), A[i, i:]
        for j in range(p - i):
            x[j], y[j] = new[j], x[j] - new[j]


@kernel
def observe(packed: ndarray, scales: ndarray, rows: ndarray) -> None:
    """Fill `rows` with the four sums of `blocks.Rows`. `scales` is 1/d."""
    p = len(scales)
    zero, one = rows.dtype.type(0), rows.dtype.type(1)
    rows[:] = 0
    for i in range(p):
        w, u = _row(packed, WEIGHTS, i, p), _row(packed, DUAL, i, p)
        x = _row(packed, INVERSE, i, p)
        s, y = _row(packed, STEP, i, p), _row(packed, DECREASE, i, p)
        residuals, slopes, curvatures, degrees = rows[0, i:], rows[1, i:], rows[2, i:], rows[3, i:]
        theirs, own = scales[i:], scales[i]
        residual, slope, curvature, degree = zero, zero, zero, zero
        for j in range(p - i):
            free = zero if _is_bound(u[j], w[j], x[j]) else one
            gradient, change = x[j] * free * own * theirs[j], s[j] * free
            terms = gradient * gradient, x[j] * change, y[j] * change, one - free
            residuals[j] += terms[0]
            slopes[j] += terms[1]
            curvatures[j] += terms[2]
            degrees[j] += terms[3]
            residual += terms[0]
            slope += terms[1]
            curvature += terms[2]
            degree += terms[3]
        residuals[0] += residual
        slopes[0] += slope
        curvatures[0] += curvature
        degrees[0] = (degrees[0] + degree - 1) / p  # The diagonal entry was counted twice.


@kernel
def weigh(packed: ndarray, weights: ndarray, A: ndarray, B: ndarray) -> tuple[float, float, float]:
    """A ← G and B ← y on the free entries, each between the weights. Returns A·A, A·B and B·B."""
    p, zero = len(weights), A.dtype.type(0)
    gg, gy, yy = 0.0, 0.0, 0.0
    for i in range(p):
        w, u = _row(packed, WEIGHTS, i, p), _row(packed, DUAL, i, p)
        x, y = _row(packed, INVERSE, i, p), _row(packed, DECREASE, i, p)
        out_g, out_y, theirs, own = A[i, i:], B[i, i:], weights[i:], weights[i]
        row_gg, row_gy, row_yy = zero, zero, zero
        for j in range(p - i):
            weight = own * theirs[j]
            weight = zero if _is_bound(u[j], w[j], x[j]) else weight
            gradient, decrease = x[j] * weight, y[j] * weight
            out_g[j], out_y[j] = gradient, decrease
            row_gg += gradient * gradient
            row_gy += gradient * decrease
            row_yy += decrease * decrease
        gg, gy, yy = gg + 2 * row_gg, gy + 2 * row_gy, yy + 2 * row_yy
    return gg, gy, yy


@kernel
def propose(
    packed: ndarray,
    weights: ndarray,
    A: ndarray,
    B: ndarray,
    numbers: ndarray,
    xi: ndarray,
    scratch: ndarray,
) -> None:
    """Put the trial U in the place of s, and S + U in A, which holds M[G − a·y] + a·B.

    `numbers` are γ, a, b and a typical scaled step. Each row of `xi` is a hidden unit.
    """
    p, zero = len(weights), A.dtype.type(0)
    step, secant, momentum, typical = numbers[0], numbers[1], numbers[2], numbers[3]
    steps, owns, lasts, corrected = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(p):
        w, u = _row(packed, WEIGHTS, i, p), _row(packed, DUAL, i, p)
        x, s = _row(packed, INVERSE, i, p), _row(packed, STEP, i, p)
        given, out, decrease = _row(packed, COVARIANCE, i, p), A[i, i:], B[i, i:]
        theirs, own = weights[i:], weights[i]
        for j in range(p - i):
            weight, last, bound = own * theirs[j], s[j], _is_bound(u[j], w[j], x[j])
            weight, last = zero if bound else weight, zero if bound else last
            steps[j] = step * weight * (out[j] - secant * decrease[j]) + momentum * last
            owns[j], lasts[j] = step * weight * weight * x[j], last
            corrected[j] = steps[j]
        for first in range(0, len(xi) - 1, GROUP):
            # The last unit holds the outputs' biases, which count once.
            biases = xi[-1, 7], xi[-1, 8], xi[-1, 9]
            biases = (zero, zero, zero) if first else biases
            units = (
                _unit(xi, first),
                _unit(xi, first + 1),
                _unit(xi, first + 2),
                _unit(xi, first + 3),
            )
            for j in range(p - i):
                moves = steps[j], owns[j], lasts[j]
                features = _features(moves, given[j], w[j], u[j], typical * own * theirs[j])
                corrected[j] += _correction(units, biases, features, moves)
        for j in range(p - i):
            trial = min(max(u[j] + corrected[j], -w[j]), w[j])
            s[j], out[j] = trial, given[j] + trial


@subroutine
def _unit(xi: ndarray, h: int) -> Numbers:
    w = xi[h]
    return w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9]


@subroutine
def _features(moves: Numbers, S: float, W: float, U: float, typical: float) -> Numbers:
    """Those of `blocks.EntrySteps`, for one entry."""
    one, two, three, tiny = np.float32(1), np.float32(2), np.float32(3), np.float32(TINY)
    step, own, last = moves
    sign, length = np.copysign(one, step), abs(step)
    size = length + abs(own) + abs(last) + tiny
    ahead, share = U * sign, two * sign / size
    return (
        two * length / (length + abs(W - ahead) + tiny),
        two * ahead / (W + tiny),
        three * sign * (S + U),
        own * share,
        last * share,
        two * size / (size + typical),
    )


@subroutine
def _activate(w: Numbers, f: Numbers, outputs: Numbers) -> Numbers:
    """The outputs, with one more hidden unit's share."""
    hidden = (
        w[6] + w[0] * f[0] + w[1] * f[1] + w[2] * f[2] + w[3] * f[3] + w[4] * f[4] + w[5] * f[5]
    )
    hidden = max(hidden, np.float32(0))
    return outputs[0] + hidden * w[7], outputs[1] + hidden * w[8], outputs[2] + hidden * w[9]


@subroutine
def _correction(units: tuple[Numbers, ...], biases: Numbers, f: Numbers, moves: Numbers) -> float:
    out = _activate(units[1], f, _activate(units[0], f, biases))
    out = _activate(units[3], f, _activate(units[2], f, out))
    return out[0] * moves[0] + out[1] * moves[1] + out[2] * moves[2]
