"""Compiled sweeps of the graphical lasso's block coordinate descent.

Everything is on the correlation scale. `C` is the current covariance S + U. Row j of `B` holds
the coefficients β of column j's lasso, min ½βᵀCβ − S[j]ᵀβ + Σ W[j]|β| with β[j] = 0.
"""

import numpy as np
from numpy import ndarray

from lbo.solvers.compiled import kernel

_MOST_ROUNDS = 40
_MOST_PASSES = 2000
# A round admits the worst violators only: this many, or as many as are active if that is more.
_FEWEST_ADMITTED = 24


@kernel
def sweep(
    S: ndarray,
    W: ndarray,
    C: ndarray,
    B: ndarray,
    residual_variances: ndarray,
    first: int,
    last: int,
    tolerance: float,
) -> float:
    """Update columns `first` to `last` in place. Returns Σ‖ΔC[j]‖²/residual variance."""
    p = len(S)
    fitted, active = np.empty(p), np.empty(p, np.int64)
    movement = 0.0
    for j in range(first, last):
        beta, column = B[j], C[j]
        accuracy = tolerance * np.sqrt(residual_variances[j])
        residual = 0.0
        # C stays positive definite exactly when the residual variance stays positive.
        while residual <= 0 and accuracy > 1e-19:
            residual = column[j] - _lasso(C, S[j], W[j], beta, j, accuracy, fitted, active)
            accuracy *= 1e-3
        if residual <= 0:
            continue
        fitted[j] = column[j]
        change = 0.0
        for i in range(p):
            change += (fitted[i] - column[i]) ** 2
            column[i] = fitted[i]
        for i in range(p):
            C[i, j] = fitted[i]
        residual_variances[j] = residual
        movement += change / residual
    return movement


@kernel
def _lasso(
    C: ndarray,
    s: ndarray,
    w: ndarray,
    beta: ndarray,
    j: int,
    accuracy: float,
    fitted: ndarray,
    active: ndarray,
) -> float:
    """Solve on the active set, admit what violates optimality, and repeat.

    Leaves Cβ in `fitted`, and returns βᵀCβ.
    """
    size = 0
    for i in range(len(s)):
        if beta[i] != 0:
            active[size] = i
            size += 1
    for _ in range(_MOST_ROUNDS):
        _solve_active(C, s, w, beta, active[:size], accuracy)
        size = _drop_zeros(beta, active, size)
        _combine_rows(C, beta, active[:size], fitted)
        grown = _admit(s, w, beta, fitted, j, accuracy, active, size)
        if grown == size:
            break
        size = grown
    explained = 0.0
    for i in active[:size]:
        explained += beta[i] * fitted[i]
    return explained


@kernel
def _drop_zeros(beta: ndarray, active: ndarray, size: int) -> int:
    kept = 0
    for a in range(size):
        if beta[active[a]] != 0:
            active[kept] = active[a]
            kept += 1
    return kept


@kernel
def _combine_rows(C: ndarray, beta: ndarray, rows: ndarray, out: ndarray) -> None:
    """out = Cβ from the non-zeros of β, four rows to a pass over `out`."""
    out[:] = 0.0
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


@kernel
def _admit(
    s: ndarray,
    w: ndarray,
    beta: ndarray,
    fitted: ndarray,
    j: int,
    accuracy: float,
    active: ndarray,
    size: int,
) -> int:
    """Append the zero coefficients with |s − Cβ| > w to `active`, and return its new size."""
    end = size
    for i in range(len(s)):
        if abs(s[i] - fitted[i]) - w[i] > accuracy and beta[i] == 0 and i != j:
            active[end] = i
            end += 1
    room = max(_FEWEST_ADMITTED, size)
    if end - size <= room:
        return end
    slack = np.empty(end - size)
    for a in range(size, end):
        i = active[a]
        slack[a - size] = w[i] - abs(s[i] - fitted[i])
    # Bisect for a cut that lets in between `room` and twice as many; sorting would cost more.
    low, cut = slack.min(), 0.0
    for _ in range(12):
        middle, count = (low + cut) / 2, 0
        for value in slack:
            count += value <= middle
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


@kernel
def _solve_active(
    C: ndarray, s: ndarray, w: ndarray, beta: ndarray, active: ndarray, accuracy: float
) -> None:
    """Coordinate descent on the gathered Gram block, whose diagonal is 1."""
    k = len(active)
    G, x, weights, gradient = np.empty((k, k)), np.empty(k), np.empty(k), np.empty(k)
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
    for done in range(1, _MOST_PASSES):
        largest = 0.0
        for a in range(k):
            z = x[a] - gradient[a]
            new = z - min(max(z, -weights[a]), weights[a])
            largest = max(largest, abs(new - x[a]))
            _move(G, x, gradient, a, new)
        if largest <= accuracy + 1e-16 * k:
            break
        if done % passes_per_solve == 0:
            _newton(G, x, weights, gradient)
    for a in range(k):
        beta[active[a]] = x[a]


@kernel
def _move(G: ndarray, x: ndarray, gradient: ndarray, a: int, new: float) -> None:
    step = new - x[a]
    if step != 0:
        x[a] = new
        for b in range(len(x)):
            gradient[b] += step * G[a, b]


@kernel
def _newton(G: ndarray, x: ndarray, weights: ndarray, gradient: ndarray) -> None:
    """Head for the minimiser with the present signs, stopping where a coefficient reaches zero."""
    support = np.flatnonzero(x)
    k = len(support)
    L, direction = np.empty((k, k)), np.empty(k)
    for a in range(k):
        i = support[a]
        for b in range(a + 1):
            total = G[i, support[b]]
            for c in range(b):
                total -= L[a, c] * L[b, c]
            if b == a and total <= 0:
                return
            L[a, b] = np.sqrt(total) if b == a else total / L[b, b]
        total = -gradient[i] - np.copysign(weights[i], x[i])
        for c in range(a):
            total -= L[a, c] * direction[c]
        direction[a] = total / L[a, a]
    length, blocker = 1.0, -1
    for a in range(k - 1, -1, -1):
        direction[a] /= L[a, a]
        for c in range(a):
            direction[c] -= L[a, c] * direction[a]
        i = support[a]
        if weights[i] > 0 and x[i] * (x[i] + length * direction[a]) < 0:
            length, blocker = -x[i] / direction[a], a
    for a in range(k):
        i = support[a]
        _move(G, x, gradient, i, 0.0 if a == blocker else x[i] + length * direction[a])
