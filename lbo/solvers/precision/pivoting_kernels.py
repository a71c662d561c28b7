"""The exact active-set method for a small lasso that is too ill conditioned for descent.

It minimises ½xᵀGx − sᵀx + Σw|x|, given x and its gradient Gx − s. `support` lists the non-zeros,
and L is the lower Cholesky factor of their block of G. A pivot lets one coefficient in or out,
and updates the factor in O(k²).
"""

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, integer, subroutine

# A coefficient seldom enters or leaves more than twice. Beyond this many, rounding is cycling.
_PIVOTS_PER_COEFFICIENT = 6


@subroutine
def pivot(G: ndarray, x: ndarray, weights: ndarray, gradient: ndarray, accuracy: float) -> bool:
    """Update x and its gradient. False if it had to stop short, where rounding hid a pivot."""
    count = len(x)
    support, signs = np.empty(count, np.int64), np.empty(count)
    L, direction, k = np.empty((count, count)), np.empty(count), integer(0)
    for i in range(count):
        signs[i] = np.sign(x[i])
        if x[i] != 0:
            if not _append(G, L, support, k, i):
                return False
            k += 1
    for _ in range(_PIVOTS_PER_COEFFICIENT * count):
        for a in range(k):
            direction[a] = -gradient[support[a]] - weights[support[a]] * signs[support[a]]
        _solve(L, k, direction)
        length, blocker = 1.0, integer(-1)
        for a in range(k):
            i = support[a]
            if weights[i] > 0 and signs[i] * (x[i] + length * direction[a]) < 0:
                length, blocker = -x[i] / direction[a], a
        for a in range(k):
            i = support[a]
            move(G, x, gradient, i, 0.0 if a == blocker else x[i] + length * direction[a])
        if blocker >= 0:
            signs[support[blocker]] = 0
            _remove(L, support, k, blocker)
            k -= 1
            if length == 0:
                return False
            continue
        entering, worst = integer(-1), accuracy
        for i in range(count):
            if signs[i] == 0 and abs(gradient[i]) - weights[i] > worst:
                entering, worst = i, abs(gradient[i]) - weights[i]
        if entering < 0:
            return True
        if not _append(G, L, support, k, entering):
            return False
        signs[entering], k = -np.sign(gradient[entering]), k + 1
    return False


@inlined
def move(G: ndarray, x: ndarray, gradient: ndarray, a: int, new: float) -> None:
    """Set x[a], and keep the gradient."""
    old, x[a] = x[a], new
    step = x[a] - old  # In the precision of x, so that the loop stays in it.
    if step != 0:
        for b in range(len(x)):
            gradient[b] += step * G[a, b]


@subroutine
def _append(G: ndarray, L: ndarray, support: ndarray, k: int, i: int) -> bool:
    """Make coefficient i row k of the factor, unless the block would not be definite."""
    support[k], row = i, L[k]
    for b in range(k + 1):
        total, other = np.float64(G[i, support[b]]), L[b]
        for c in range(b):
            total -= row[c] * other[c]
        if b == k and total <= 0:
            return False
        row[b] = np.sqrt(total) if b == k else total / other[b]
    return True


@subroutine
def _remove(L: ndarray, support: ndarray, k: int, gone: int) -> None:
    """Move the later rows up, and rotate away the entry that each has beyond the diagonal."""
    for a in range(gone, k - 1):
        support[a] = support[a + 1]
        for c in range(a + 2):
            L[a, c] = L[a + 1, c]
    for c in range(gone, k - 1):
        length = np.sqrt(L[c, c] ** 2 + L[c, c + 1] ** 2)
        cosine, sine = L[c, c] / length, L[c, c + 1] / length
        for a in range(c, k - 1):
            left, right = L[a, c], L[a, c + 1]
            L[a, c], L[a, c + 1] = cosine * left + sine * right, cosine * right - sine * left


@subroutine
def _solve(L: ndarray, k: int, vector: ndarray) -> None:
    """Replace the first k entries of `vector` by (LLᵀ)⁻¹ times them."""
    for a in range(k):
        total, row = vector[a], L[a]
        for c in range(a):
            total -= row[c] * vector[c]
        vector[a] = total / row[a]
    for a in range(k - 1, -1, -1):
        row = L[a]
        solved = vector[a] = vector[a] / row[a]
        for c in range(a):
            vector[c] -= row[c] * solved
