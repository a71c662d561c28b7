"""The entrywise parts of a stage, each as one pass over the upper triangle.

The state is the multiplier Λ in units of the mean variance, from which Y, U are the split of S + Λ.
Triangles that LAPACK never sees are packed, row after row.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import kernel, subroutine
from lbo.linalg.rows import mirror


class Data(NamedTuple):
    """S and W in the caller's units, the factor that frees them of those, and the packed Λ."""

    S: ndarray
    W: ndarray
    scale: float
    multiplier: ndarray


@kernel
def begin(data: Data, X: ndarray, U: ndarray) -> float:
    """Λ = X + U − S. Returns ‖Λ‖."""
    S, _, scale, multiplier = data
    squares = 0.0
    for i in range(len(S)):
        s, x, u, row = S[i, i:], X[i, i:], U[i, i:], _row(multiplier, i, len(S))
        for j in range(len(row)):
            row[j] = (x[j] + u[j] - s[j]) * scale
            squares += 2 * row[j] ** 2
        squares -= row[0] ** 2
    return np.sqrt(squares)


@kernel
def argument(data: Data, sign: float, step: float, shift: float, A: ndarray) -> None:
    """A = sign·Y − step·Λ + shift·I."""
    S, W, scale, multiplier = data
    for i in range(len(S)):
        s, w, out, row = S[i, i:], W[i, i:], A[i, i:], _row(multiplier, i, len(S))
        for j in range(len(row)):
            z = s[j] * scale + row[j]
            out[j] = sign * (z - _clip(z, w[j] * scale)) - step * row[j]
        out[0] += shift


@kernel
def summarise(
    data: Data, proposed: ndarray, residuals: ndarray, slot: int, sums: ndarray, products: ndarray
) -> float:
    """Store R = `proposed` − Λ in `residuals[slot]`. Returns ⟨U, S⟩ − ½‖U‖².

    The six rows of `sums` become the first six fields of a `Summary`, and `products` the inner
    products of R with the first residuals. Both must start at zero.
    """
    S, W, scale, multiplier = data
    p, value = len(S), 0.0
    for i in range(p):
        z = S[i, i] * scale + multiplier[_offset(i, p)]
        u = _clip(z, W[i, i] * scale)
        value += u * (S[i, i] * scale - u / 2)
        sums[4, i], sums[5, i] = multiplier[_offset(i, p)], z - u
        sums[3, i] = proposed[i, i] - sums[4, i]
        R = _row(residuals[slot], i, p)
        R[0] = sums[3, i]
        s, w, new = S[i, i + 1 :], W[i, i + 1 :], proposed[i, i + 1 :]
        old, out = _row(multiplier, i, p)[1:], R[1:]
        degrees, on_support, on_zeros = sums[0, i + 1 :], sums[1, i + 1 :], sums[2, i + 1 :]
        degree, here, elsewhere = 0.0, 0.0, 0.0
        for j in range(len(s)):
            z = s[j] * scale + old[j]
            u, r = _clip(z, w[j] * scale), new[j] - old[j]
            kept = 1.0 if z != u else 0.0
            out[j] = r
            value += u * (2 * s[j] * scale - u)
            degree += kept
            here += kept * r * r
            elsewhere += (1 - kept) * r * r
            degrees[j] += kept
            on_support[j] += kept * r * r
            on_zeros[j] += (1 - kept) * r * r
        sums[0, i] += degree
        sums[1, i] += here
        sums[2, i] += elsewhere
        for k in range(len(products)):
            other, total = _row(residuals[k], i, p), np.float32(0)
            for j in range(len(R)):
                total += R[j] * other[j]
            products[k] += 2 * total - R[0] * other[0]
    return value


@kernel
def advance(
    data: Data, R: ndarray, steps: ndarray, outputs: ndarray, slot: int, weights: ndarray
) -> None:
    """Step along R into `outputs[slot]`, and move Λ to the outputs' combination by `weights`.

    The rows of `steps` are the first three fields of `Controls`. Outputs are kept as differences
    from Λ, so that float32 holds them to the end.
    """
    S, W, scale, multiplier = data
    p = len(S)
    moves = np.empty(p, np.float32)
    for i in range(p):
        s, w, row = S[i, i:], W[i, i:], _row(multiplier, i, p)
        residual, out, move = _row(R, i, p), _row(outputs[slot], i, p), moves[i:]
        zeros, support = steps[0, i:], steps[1, i:]
        own_zeros, own_support = zeros[0], support[0]
        for j in range(len(row)):
            z = s[j] * scale + row[j]
            out[j] = _step(
                z, w[j] * scale, residual[j], own_zeros * zeros[j], own_support * support[j]
            )
            move[j] = 0
        out[0] = _step(s[0] * scale + row[0], w[0] * scale, residual[0], own_zeros**2, steps[2, i])
        for k in range(len(weights)):
            other, weight = _row(outputs[k], i, p), np.float32(weights[k])
            for j in range(len(row)):
                move[j] += weight * other[j]
        for k in range(len(weights)):
            other = _row(outputs[k], i, p)
            for j in range(len(row)):
                other[j] -= move[j]
        for j in range(len(row)):
            row[j] += move[j]


@kernel
def answer(data: Data, slope: float, shift: float, X: ndarray, U: ndarray) -> None:
    """slope·Y + shift·I, and U, in the caller's units."""
    S, W, scale, multiplier = data
    for i in range(len(S)):
        s, w, x, u, row = S[i, i:], W[i, i:], X[i, i:], U[i, i:], _row(multiplier, i, len(S))
        for j in range(len(row)):
            z = s[j] + row[j] / scale
            u[j] = _clip(z, w[j])
            x[j] = slope * (z - u[j])
        x[0] += shift / scale
    mirror(X)
    mirror(U)


@subroutine
def _step(z: float, w: float, residual: float, r: float, q: float) -> float:
    """By how much Y + U moves from z, with the step r where Y is zero and q where it is not."""
    u = _clip(z, w)
    shifted = u + r * ((z - u) / q + residual)
    new = _clip(shifted, w)
    return new + (shifted - new) * q / r - z


@subroutine
def _clip(z: float, w: float) -> float:
    return min(max(z, -w), w)


@subroutine
def _offset(i: int, p: int) -> int:
    return i * p - i * (i - 1) // 2


@subroutine
def _row(packed: ndarray, i: int, p: int) -> ndarray:
    return packed[_offset(i, p) : _offset(i + 1, p)]
