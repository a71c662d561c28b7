"""Coordinate descent on the block of a Gram matrix that belongs to a lasso's working set.

The block is padded to whole vectors with copies of one variable, whose weight is infinite.
"""

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, inlined_early, integer, subroutine
from lbo.linalg.rows import add_four_rows
from lbo.solvers.precision.pivoting_kernels import pivot

_LANES = 8
# Pivoting fails only where rounding decides, and then more descent gains little.
_MOST_DIRECT_SOLVES = 2
# Only a block that is not definite gives so long a step.
_DIVERGED = 1e12


@inlined
def padded(size: int) -> int:
    return (size + _LANES - 1) // _LANES * _LANES


@subroutine
def gather(C: ndarray, active: ndarray, known: int, G: ndarray) -> None:
    """Extend G from the block of the first `known` variables in `active` to that of all."""
    k = len(active)
    index = np.empty(padded(k), np.uintp)
    for a in range(len(index)):
        index[a] = active[min(a, k - 1)]
    one = np.uintp(1)
    for first in range(known // 4 * 4, len(index), 4):
        a0 = np.uintp(first)
        a1, a2, a3 = a0 + one, a0 + one + one, a0 + one + one + one
        r0, r1, r2, r3 = index[a0], index[a1], index[a2], index[a3]
        for b in range(a3 + one):
            i = index[b]
            g0, g1, g2, g3 = C[r0, i], C[r1, i], C[r2, i], C[r3, i]
            G[a0, b], G[a1, b], G[a2, b], G[a3, b] = g0, g1, g2, g3
            G[b, a0], G[b, a1], G[b, a2], G[b, a3] = g0, g1, g2, g3


@inlined_early
def solve_block(
    G: ndarray, s: ndarray, w: ndarray, beta: ndarray, active: ndarray, accuracy: float
) -> bool:
    """Minimise over the `active` coefficients. False if the descent diverged."""
    k, width = len(active), padded(len(active))
    x, weights, gradient = (
        np.empty(width, G.dtype),
        np.empty(width, G.dtype),
        np.empty(width, G.dtype),
    )
    for a in range(width):
        x[a], weights[a], gradient[a] = 0, np.inf, 0
    for a in range(k):
        x[a], weights[a], gradient[a] = beta[active[a]], w[active[a]], -s[active[a]]
    order = np.empty((k + 3) // 4, np.int64)
    for group in range(len(order)):
        a = order[group] = 4 * group
        factors = x[a], x[a + 1], x[a + 2], x[a + 3]
        add_four_rows(gradient, G, (a, a + 1, a + 2, a + 3), factors, 0, width)
    # A direct solve costs about this many passes, so trying one at most doubles the work.
    passes_per_solve = 16 + k // 2
    accuracy += np.finfo(G.dtype).eps * np.sqrt(k)
    seed, largest = integer(1), 0.0
    for done in range(1, _MOST_DIRECT_SOLVES * passes_per_solve + 1):
        largest = _descend(G, x, weights, gradient, order)
        if not accuracy < largest < _DIVERGED:
            break
        if done % passes_per_solve == 0 and pivot(G, x[:k], weights, gradient, accuracy):
            break
        # In a fixed order, variables that share a strong factor take several times as many passes.
        seed = _shuffle(order, seed)
    for a in range(k):
        beta[active[a]] = x[a]
    return largest < _DIVERGED


@inlined
def _descend(G: ndarray, x: ndarray, weights: ndarray, gradient: ndarray, order: ndarray) -> float:
    """One pass, which returns its longest step. Four steps share an update of the gradient."""
    largest, one = G.dtype.type(0), np.uintp(1)
    for first in order:
        a = np.uintp(first)
        b, c, d = a + one, a + one + one, a + one + one + one
        step_a = _step(x, weights, a, x[a] - gradient[a])
        step_b = _step(x, weights, b, x[b] - gradient[b] - step_a * G[a, b])
        step_c = _step(x, weights, c, x[c] - gradient[c] - step_a * G[a, c] - step_b * G[b, c])
        pull = step_a * G[a, d] + step_b * G[b, d] + step_c * G[c, d]
        step_d = _step(x, weights, d, x[d] - gradient[d] - pull)
        add_four_rows(gradient, G, (a, b, c, d), (step_a, step_b, step_c, step_d), 0, len(x))
        largest = max(largest, abs(step_a), abs(step_b), abs(step_c), abs(step_d))
    return largest


@inlined
def _step(x: ndarray, weights: ndarray, a: np.uintp, unpenalised: float) -> float:
    old = x[a]
    x[a] = unpenalised - min(max(unpenalised, -weights[a]), weights[a])
    return x[a] - old


@inlined
def _shuffle(order: ndarray, seed: int) -> int:
    """Fisher and Yates's, from a linear congruential generator whose new state it returns."""
    for last in range(len(order) - 1, 0, -1):
        seed = (1664525 * seed + 1013904223) & 0xFFFFFFFF
        other = seed * (last + 1) >> 32
        order[last], order[other] = order[other], order[last]
    return seed
