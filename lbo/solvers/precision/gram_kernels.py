"""Coordinate descent on the block of a Gram matrix that belongs to a lasso's working set.

The block is padded to whole vectors with copies of one variable, whose weight is infinite.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, integer, lean, subroutine
from lbo.linalg.lanes import LANES, mirror_tile, store, take
from lbo.linalg.rows import add_four_rows, larger, smaller
from lbo.solvers.precision.pivoting_kernels import pivot

# Pivoting fails only where rounding decides, and then more descent gains little.
_MOST_DIRECT_SOLVES = 2
# Only a block that is not definite gives so large a coefficient or step.
_DIVERGED = 1e12


class Block(NamedTuple):
    """Room for min ½xᵀGx − sᵀx + Σ weights·|x| on a working set, and for the order of a pass."""

    G: ndarray
    x: ndarray
    weights: ndarray
    gradient: ndarray
    order: ndarray


@subroutine
def new_block(capacity: int, like: ndarray) -> Block:
    size = padded(capacity)
    # An odd number of vectors keeps the rows of G from sharing cache sets.
    G = np.empty((size, size | LANES), like.dtype)
    vectors = np.empty((3, size), like.dtype)
    return Block(G, vectors[0], vectors[1], vectors[2], np.empty(size // 4, np.int64))


@inlined
def padded(size: int) -> int:
    return (size + LANES - 1) // LANES * LANES


@lean
def gather(C: ndarray, active: ndarray, size: int, known: int, G: ndarray) -> None:
    """Extend G from the block of the first `known` variables in `active` to that of `size`.

    It pads `active`, which must have room for that.
    """
    for a in range(size, padded(size)):
        active[a] = active[size - 1]
    for top in range(known // LANES * LANES, size, LANES):
        for left in range(0, top + 1, LANES):
            i = active[left:]
            columns = i[0], i[1], i[2], i[3], i[4], i[5], i[6], i[7]
            for a in range(np.uintp(top), np.uintp(top + LANES)):
                store(G[a], left, take(C[np.uintp(active[a])], columns))
            if left < top:
                mirror_tile(G, top, left)


@lean
def solve_block(
    block: Block, s: ndarray, w: ndarray, beta: ndarray, active: ndarray, accuracy: float
) -> bool:
    """Minimise over the `active` coefficients. False if the descent diverged."""
    k, width = len(active), padded(len(active))
    G, x, weights, gradient = block.G, block.x[:width], block.weights, block.gradient
    for a in range(k):
        i = np.uintp(active[a])
        x[a], weights[a], gradient[a] = beta[i], w[i], -s[i]
    for a in range(k, width):
        x[a], weights[a], gradient[a] = 0, np.inf, 0
    order = block.order[: (k + 3) // 4]
    for group in range(len(order)):
        a = order[group] = 4 * group
        factors = x[a], x[a + 1], x[a + 2], x[a + 3]
        add_four_rows(gradient, G, (a, a + 1, a + 2, a + 3), factors, 0, width)
    # A direct solve costs about this many passes, so trying one at most doubles the work.
    passes_per_solve = 16 + k // 2
    accuracy += np.finfo(G.dtype).eps * np.sqrt(k)
    seed = integer(1)
    for done in range(1, _MOST_DIRECT_SOLVES * passes_per_solve + 1):
        _descend(G, x, weights, gradient, order)
        if not _violates(x, weights, gradient, accuracy) or not abs(x[0]) < _DIVERGED:
            break
        if done % passes_per_solve == 0 and pivot(G, x[:k], weights, gradient, accuracy):
            break
        # In a fixed order, variables that share a strong factor take several times as many passes.
        seed = _shuffle(order, seed)
    for a in range(k):
        beta[np.uintp(active[a])] = x[a]
    return not _violates(x, weights, gradient, _DIVERGED)


@inlined
def _descend(G: ndarray, x: ndarray, weights: ndarray, gradient: ndarray, order: ndarray) -> None:
    """One pass. Four steps share an update of the gradient."""
    one = np.uintp(1)
    for group in range(len(order)):
        a = np.uintp(order[group])
        b, c, d = a + one, a + one + one, a + one + one + one
        step_a = _step(x[a], weights[a], gradient[a])
        step_b = _step(x[b], weights[b], gradient[b] + step_a * G[a, b])
        step_c = _step(x[c], weights[c], gradient[c] + step_a * G[a, c] + step_b * G[b, c])
        pull = gradient[d] + step_a * G[a, d] + step_b * G[b, d] + step_c * G[c, d]
        step_d = _step(x[d], weights[d], pull)
        x[a], x[b], x[c], x[d] = x[a] + step_a, x[b] + step_b, x[c] + step_c, x[d] + step_d
        add_four_rows(gradient, G, (a, b, c, d), (step_a, step_b, step_c, step_d), 0, len(x))


@inlined
def _step(x: float, weight: float, gradient: float) -> float:
    """The step that minimises along one coordinate: to zero, or as near to it as pays."""
    return smaller(larger(-x, -weight - gradient), weight - gradient)


@inlined
def _violates(x: ndarray, weights: ndarray, gradient: ndarray, accuracy: float) -> bool:
    """Whether some coordinate would take a step longer than `accuracy`, or a NaN."""
    longest, found = x.dtype.type(accuracy), False
    for a in range(len(x)):
        found |= not abs(_step(x[a], weights[a], gradient[a])) <= longest
    return found


@inlined
def _shuffle(order: ndarray, seed: int) -> int:
    """Fisher and Yates's, from a linear congruential generator whose new state it returns."""
    for last in range(len(order) - 1, 0, -1):
        seed = (1664525 * seed + 1013904223) & 0xFFFFFFFF
        other = np.uintp(seed * (last + 1) >> 32)
        order[last], order[other] = order[other], order[last]
    return seed
