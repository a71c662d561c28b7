"""A compiled active-set lasso on a Gram matrix with unit diagonal, in that matrix's precision."""

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import inlined, integer, subroutine
from lbo.linalg.rows import add_four_rows
from lbo.solvers.precision.gram_kernels import gather, padded, solve_block

_MOST_ROUNDS = 40
# A round admits the worst violators only: this many, or as many as are active if that is more.
_FEWEST_ADMITTED = 24
# Zeros stay in the working set, whose block is then only extended, up to this share of it.
_IDLE_SHARE = 0.25
# Room in the block for the variables that later rounds admit.
_SPARE = 24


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
    """Minimise ½βᵀCβ − sᵀβ + Σw|β| in place, from a β whose support is within `active[:size]`.

    Solves on the active set, admits what violates optimality, and repeats. Leaves Cβ in `fitted`,
    and returns the size of the new support and βᵀCβ, which is NaN if the descent diverged.
    """
    room = padded(size + _SPARE)
    G, known, bounded = np.empty((room, room), C.dtype), integer(0), True
    for rounds in range(1, _MOST_ROUNDS + 1):
        if size > room:
            room = padded(size + _SPARE)
            G, known = np.empty((room, room), C.dtype), 0
        if size:
            gather(C, active[:size], known, G)
            bounded = solve_block(G, s, w, beta, active[:size], accuracy)
        zeros = size - _combine_rows(C, beta, active[:size], fitted)
        grown = admit(s, w, fitted, accuracy, active, size)
        if grown == size or rounds == _MOST_ROUNDS or not bounded:
            break
        known = size
        if zeros > _IDLE_SHARE * size:
            known, grown = 0, _drop_zeros(beta, active, size, grown)
        size = grown
    size = _drop_zeros(beta, active, size, size)
    explained = 0.0
    for a in range(size):
        explained += beta[active[a]] * fitted[active[a]]
    return size, explained if bounded else np.nan


@subroutine
def admit(
    s: ndarray, w: ndarray, fitted: ndarray, accuracy: float, active: ndarray, size: int
) -> int:
    """Append other variables with |s − fitted| > w + accuracy to `active`. Returns its new size."""
    words = np.zeros((len(s) + 7) // 8, np.uint64)
    violates, margin = words.view(np.uint8), s.dtype.type(accuracy)
    for i in range(len(s)):
        violates[i] = abs(s[i] - fitted[i]) - w[i] > margin
    for a in range(size):
        violates[active[a]] = 0
    end = size
    for word in range(len(words)):
        if words[word]:
            for i in range(8 * word, 8 * word + 8):
                if violates[i]:
                    active[end] = i
                    end += 1
    room = max(_FEWEST_ADMITTED, size)
    return end if end - size <= room else _keep_worst(s, w, fitted, active, size, end, room)


@subroutine
def _keep_worst(
    s: ndarray, w: ndarray, fitted: ndarray, active: ndarray, size: int, end: int, room: int
) -> int:
    """Cut `active[size:end]` to between `room` and twice as many, by bisection. Returns its end."""
    slack, low, cut = np.empty(end - size), np.inf, -np.inf
    for a in range(size, end):
        i = active[a]
        slack[a - size] = w[i] - abs(s[i] - fitted[i])
        low, cut = min(low, slack[a - size]), max(cut, slack[a - size])
    for _ in range(12):
        middle, count = (low + cut) / 2, 0
        for a in range(len(slack)):
            count += 1 if slack[a] <= middle else 0
        if count < room:
            low = middle
        else:
            cut = middle
            if count <= 2 * room:
                break
    grown = size
    for a in range(size, end):
        active[grown] = active[a]
        grown += 1 if slack[a - size] <= cut else 0
    return grown


@inlined
def _drop_zeros(beta: ndarray, active: ndarray, size: int, end: int) -> int:
    """Remove the zeros among the first `size` of `active[:end]`, and return its new end."""
    kept = 0
    for a in range(end):
        active[kept] = active[a]
        kept += 1 if a >= size or beta[active[a]] != 0 else 0
    return kept


@subroutine
def _combine_rows(C: ndarray, beta: ndarray, active: ndarray, out: ndarray) -> int:
    """out = Cβ. Returns the number of non-zeros in β."""
    rows, count = np.empty(len(active) + 4, np.int64), 0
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
