"""A compiled active-set lasso on a Gram matrix with unit diagonal, in that matrix's precision."""

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import subroutine
from lbo.solvers.precision.pivoting_kernels import move, pivot

_MOST_ROUNDS = 40
# Pivoting fails only where rounding decides, and then more descent gains little.
_MOST_DIRECT_SOLVES = 3
# A round admits the worst violators only: this many, or as many as are active if that is more.
_FEWEST_ADMITTED = 24


@subroutine
def lasso(
    C: ndarray,
    s: ndarray,
    w: ndarray,
    beta: ndarray,
    active: ndarray,
    size: int,
    accuracy: float,
    fitted: ndarray,
) -> tuple[int, float]:
    """Minimise ½βᵀCβ − sᵀβ + Σw|β| in place, from a β whose support is `active[:size]`.

    Solves on the active set, admits what violates optimality, and repeats. Leaves Cβ in `fitted`,
    and returns the size of the new support and βᵀCβ.
    """
    for rounds in range(1, _MOST_ROUNDS + 1):
        _solve_active(C, s, w, beta, active[:size], accuracy)
        size = _drop_zeros(beta, active, size)
        _combine_rows(C, beta, active[:size], fitted)
        grown = _admit(s, w, beta, fitted, accuracy, active, size)
        if grown == size or rounds == _MOST_ROUNDS:
            break
        size = grown
    explained = 0.0
    for i in active[:size]:
        explained += beta[i] * fitted[i]
    return size, explained


@subroutine
def _drop_zeros(beta: ndarray, active: ndarray, size: int) -> int:
    kept = 0
    for a in range(size):
        if beta[active[a]] != 0:
            active[kept] = active[a]
            kept += 1
    return kept


@subroutine
def _combine_rows(C: ndarray, beta: ndarray, rows: ndarray, out: ndarray) -> None:
    """out = Cβ from the non-zeros of β, four rows to a pass over `out`."""
    for i in range(len(out)):
        out[i] = 0
    whole = len(rows) - len(rows) % 4
    for a in range(0, whole, 4):
        r0, r1, r2, r3 = C[rows[a]], C[rows[a + 1]], C[rows[a + 2]], C[rows[a + 3]]
        b0, b1, b2, b3 = beta[rows[a]], beta[rows[a + 1]], beta[rows[a + 2]], beta[rows[a + 3]]
        for i in range(len(out)):
            out[i] += b0 * r0[i] + b1 * r1[i] + b2 * r2[i] + b3 * r3[i]
    for a in range(whole, len(rows)):
        row, b = C[rows[a]], beta[rows[a]]
        for i in range(len(out)):
            out[i] += b * row[i]


@subroutine
def _admit(
    s: ndarray,
    w: ndarray,
    beta: ndarray,
    fitted: ndarray,
    accuracy: float,
    active: ndarray,
    size: int,
) -> int:
    """Append the zero coefficients with |s − Cβ| > w to `active`, and return its new size."""
    end = size
    for i in range(len(s)):
        if abs(s[i] - fitted[i]) - w[i] > accuracy and beta[i] == 0:
            active[end] = i
            end += 1
    room = max(_FEWEST_ADMITTED, size)
    if end - size <= room:
        return end
    slack, low, cut = np.empty(end - size), 0.0, 0.0
    for a in range(size, end):
        i = active[a]
        slack[a - size] = w[i] - abs(s[i] - fitted[i])
        low = min(low, slack[a - size])
    # Bisect for a cut that lets in between `room` and twice as many; sorting would cost more.
    for _ in range(12):
        middle, count = (low + cut) / 2, 0
        for value in slack:
            count += 1 if value <= middle else 0
        if count < room:
            low = middle
        else:
            cut = middle
            if count <= 2 * room:
                break
    grown = size
    for a in range(size, end):
        if slack[a - size] <= cut:
            active[grown] = active[a]
            grown += 1
    return grown


@subroutine
def _solve_active(
    C: ndarray, s: ndarray, w: ndarray, beta: ndarray, active: ndarray, accuracy: float
) -> None:
    """Coordinate descent on the gathered Gram block, whose diagonal is 1."""
    k = len(active)
    G = np.empty((k, k), C.dtype)
    x, weights, gradient = np.empty(k, C.dtype), np.empty(k, C.dtype), np.empty(k, C.dtype)
    for a in range(k):
        x[a], weights[a] = beta[active[a]], w[active[a]]
    for a in range(k):
        source, row, total = C[active[a]], G[a], -s[active[a]]
        for b in range(k):
            row[b] = source[np.uint64(active[b])]
        for b in range(k):
            total += row[b] * x[b]
        gradient[a] = total
    # A direct solve costs about this many passes, so trying one at most doubles the work.
    passes_per_solve = 8 + k // 4
    accuracy += np.finfo(C.dtype).eps * np.sqrt(k)
    for done in range(1, _MOST_DIRECT_SOLVES * passes_per_solve + 1):
        largest = 0.0
        for a in range(k):
            z = x[a] - gradient[a]
            new = z - min(max(z, -weights[a]), weights[a])
            largest = max(largest, abs(new - x[a]))
            move(G, x, gradient, a, new)
        if largest <= accuracy:
            break
        if done % passes_per_solve == 0 and pivot(G, x, weights, gradient, accuracy):
            break
    for a in range(k):
        beta[active[a]] = x[a]
