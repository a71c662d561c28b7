"""A compiled active-set lasso on a Gram matrix with unit diagonal, in that matrix's precision."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, integer, lean, subroutine
from lbo.linalg.lanes import LANES
from lbo.linalg.rows import add_four_rows
from lbo.solvers.precision.gram_kernels import Block, gather, new_block, padded, solve_block

_MOST_ROUNDS = 40
# A round admits the worst violators only: this many, or as many as are active if that is more.
_FEWEST_ADMITTED = 24
# Zeros stay in the working set, whose block is then only extended, up to this share of it.
_IDLE_SHARE = 0.25
# Ties may leave no cut that admits the right number. Too many only cost time.
_BISECTIONS = 12


class Room(NamedTuple):
    """One thread's arrays, so that a lasso allocates nothing.

    Attributes
    ----------
    beta : ndarray
        The coefficients, which are zero between two lassos.
    active : ndarray
        The working set, which holds their support.
    block : Block
        The problem on that set.
    violates, slack, rows : ndarray
        Scratch, with an entry for each variable.
    """

    beta: ndarray
    active: ndarray
    block: Block
    violates: ndarray
    slack: ndarray
    rows: ndarray


@subroutine
def new_room(p: int, support: int, like: ndarray) -> Room:
    """For p variables, of which up to `support` are not zero, in the precision of `like`."""
    numbers, indices = np.zeros((2, p), like.dtype), np.empty((2, p + LANES), np.int64)
    block, flags = new_block(min(2 * support, p), like), np.zeros(padded(p), np.uint8)
    return Room(numbers[0], indices[0], block, flags, numbers[1], indices[1])


@lean
def lasso(
    C: ndarray, s: ndarray, w: ndarray, room: Room, size: int, accuracy: float, fitted: ndarray
) -> tuple[int, float]:
    """Minimise ½βᵀCβ − sᵀβ + Σw|β| in place, from a β whose support is within `active[:size]`.

    Solves on the working set, admits what violates optimality, and repeats. Leaves Cβ in `fitted`,
    and returns the size of the new support and βᵀCβ, which is NaN if the descent diverged. If the
    support is larger than `new_room` was told, the lasso may be unfinished.
    """
    beta, active, block = room.beta, room.active, room.block
    capacity, known, bounded = len(block.G), integer(0), True
    size = min(size, capacity)
    for rounds in range(1, _MOST_ROUNDS + 1):
        if size:
            gather(C, active, size, known, block.G)
            bounded = solve_block(block, s, w, beta, active[:size], accuracy)
        zeros = size - _combine_rows(C, beta, active[:size], room.rows, fitted)
        grown = admit(s, w, fitted, accuracy, room, size)
        if grown == size or rounds == _MOST_ROUNDS or not bounded:
            break
        known = size
        if zeros > _IDLE_SHARE * size:
            known, grown = 0, _drop_zeros(beta, active, size, grown)
        if known == capacity:  # The caller must make more room.
            break
        size = min(grown, capacity)
    size = _drop_zeros(beta, active, size, size)
    explained = 0.0
    for a in range(size):
        explained += beta[active[a]] * fitted[active[a]]
    return size, explained if bounded else np.nan


@lean
def admit(s: ndarray, w: ndarray, fitted: ndarray, accuracy: float, room: Room, size: int) -> int:
    """Append other variables with |s − fitted| > w + accuracy to `active`. Returns its new size."""
    active, violates = room.active, room.violates
    margin = s.dtype.type(accuracy)
    for i in range(len(s)):
        violates[i] = abs(s[i] - fitted[i]) - w[i] > margin
    for a in range(size):
        violates[np.uintp(active[a])] = 0
    words, end = violates.view(np.uint64), size
    for word in range(len(words)):
        if words[word]:
            for i in range(np.uintp(8 * word), np.uintp(8 * word + 8)):
                active[np.uintp(end)] = i
                end += violates[i]
    most = max(_FEWEST_ADMITTED, size)
    if end - size <= most:
        return end
    entrants, slack = active[size:end], room.slack[: end - size]
    for a in range(len(entrants)):
        entrant = np.uintp(entrants[a])
        slack[a] = w[entrant] - abs(s[entrant] - fitted[entrant])
    return size + _keep_worst(entrants, slack, most)


@inlined
def _keep_worst(entrants: ndarray, slack: ndarray, most: int) -> int:
    """Move between `most` and twice as many of the least slack to the front, and count them."""
    low = cut = slack[0]
    for a in range(len(slack)):
        low, cut = min(low, slack[a]), max(cut, slack[a])
    for _ in range(_BISECTIONS):
        middle, count = slack.dtype.type((low + cut) / 2), 0
        for a in range(len(slack)):
            count += slack[a] <= middle
        if count < most:
            low = middle
        else:
            cut = middle
            if count <= 2 * most:
                break
    kept = 0
    for a in range(len(entrants)):
        entrants[np.uintp(kept)] = entrants[a]
        kept += slack[a] <= cut
    return kept


@inlined
def _drop_zeros(beta: ndarray, active: ndarray, size: int, end: int) -> int:
    """Remove the zeros among the first `size` of `active[:end]`, and return its new end."""
    kept = 0
    for a in range(end):
        active[kept] = active[a]
        kept += 1 if a >= size or beta[active[a]] != 0 else 0
    return kept


@lean
def _combine_rows(C: ndarray, beta: ndarray, active: ndarray, rows: ndarray, out: ndarray) -> int:
    """out = Cβ. Returns the number of non-zeros in β."""
    count = 0
    for a in range(len(active)):
        rows[count] = active[a]
        count += 1 if beta[active[a]] != 0 else 0
    for i in range(len(out)):
        out[i] = 0
    zero = beta.dtype.type(0)
    for a in range(0, count, 4):
        last = count - 1  # It also fills the last group, with a factor of zero.
        group = rows[a], rows[min(a + 1, last)], rows[min(a + 2, last)], rows[min(a + 3, last)]
        factors = (
            beta[group[0]],
            beta[group[1]] if a + 1 < count else zero,
            beta[group[2]] if a + 2 < count else zero,
            beta[group[3]] if a + 3 < count else zero,
        )
        add_four_rows(out, C, group, factors, 0, len(out))
    return count
