"""Each variable's neighbours: the few others that predict it, by stepwise regression.

Neighbourhoods are a sparse Boolean matrix whose row i marks the neighbours of variable i, so the
sum of two is their union. `None` stands for all the other variables.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.linalg.compiled import integer, kernel, subroutine
from lbo.linalg.deferral import entrywise, interpretable

Neighbours: TypeAlias = sparse.csr_array

# A variable enters at this t², which is low: some neighbours show only beside others.
_ENTRY = 2.3**2
# To stay, it must lower the deviance by this many times log p. Chance alone reaches the second.
_STAY, _CHANCE = 3.4, 2.0
# A common cause is kept in mind if it may account for this share of a correlation.
_ACCOUNTED = 0.7
# The forward search ends after so many entries in a row that would not stay. Among many
# variables it would otherwise go on fitting noise.
_PATIENCE = 12
# Two variables that have missed their hub have few neighbours, and checking many is slow.
_MOST_CHECKED = 16
# A variable with less than this share of its variance left is determined by the others.
LEAST_VARIANCE = 1e-10
_NONE = np.empty(0, np.int64)


def find_neighbours(
    R: ndarray, rows: ndarray | float, known: Neighbours | None = None
) -> Neighbours:
    """From a correlation matrix, each of whose entries is worth so many independent `rows`.

    The search starts from the `known` neighbours. It stops at a quarter of the rows.
    """
    p, R, rows = len(R), np.ascontiguousarray(R), np.broadcast_to(rows, R.shape)
    starts = [_NONE if known is None else neighbours_of(known, i) for i in range(p)]
    found = from_lists([stepwise(R, rows[i], i, p, starts[i]) for i in range(p)])
    return found + _common_neighbours(R, rows, found)


def stepwise(R: ndarray, rows: ndarray, target: int, p: int, known: ndarray = _NONE) -> ndarray:
    """The neighbours of one variable within R, which may be a block of all p variables."""
    rows, stay = np.array(rows, float), _STAY * math.log(max(p, 2))
    room = min(int(rows.max() / 4), len(R) - 1)
    chosen = np.append(known, np.empty(max(room - len(known), 0), np.int64))
    entered = chosen[: _forward(R, rows, target, stay, len(known), chosen)]
    if len(entered) <= len(known):
        return entered
    block, count = np.append(entered, target), len(entered) - len(known)
    ranked, gains = np.empty(count, np.int64), np.empty(count)
    _backward(R[block[:, None], block], rows[entered], ranked, gains)
    # As in the EBIC, the k-th costs less by 2·log k, since their order does not matter.
    costs = stay - 2 * np.log(len(known) + 1 + np.arange(count))
    size = np.append(0, np.cumsum(gains - costs)).argmax()
    return np.append(known, entered[ranked[:size]])


def _common_neighbours(R: ndarray, rows: ndarray, neighbours: Neighbours) -> Neighbours:
    """For each variable and each of its neighbours, a third that is plainly linked with both.

    Two leaves of a hub may by chance predict each other best. Then neither has the hub.
    """
    (i, j), stay, factor = (
        neighbours.nonzero(),
        _STAY * math.log(len(R)),
        np.empty((_MOST_CHECKED, len(R))),
    )
    common = np.full(len(i), -1)
    for k, (a, b) in enumerate(zip(i.tolist(), j.tolist(), strict=True)):
        given = _conditioning_set(neighbours, a, b)
        if len(given) <= _MOST_CHECKED:
            common[k] = _linked_with_both(R, rows[[a, b]].astype(float), a, b, given, stay, factor)
    return from_pairs(i[common >= 0], common[common >= 0], len(R))


def common_causes(R: ndarray, rows: ndarray, neighbours: Neighbours) -> Neighbours:
    """For each variable and each of its neighbours, a third that may account for their link.

    The search prefers a well measured leaf to a poorly measured hub. Here each correlation has the
    benefit of the doubt, which is one standard error, so long as it is clearly not zero.
    """
    rows = np.maximum(rows, 2)
    z = np.arctanh(np.clip(R, -1 + LEAST_VARIANCE, 1 - LEAST_VARIANCE))
    is_clear = (rows - 2) * 2 * np.log(np.cosh(z)) > _CHANCE * math.log(len(R))
    bounds, causes = np.tanh(z + np.sign(z) / np.sqrt(rows)) * is_clear, []
    np.fill_diagonal(bounds, 0)
    for i in range(len(R)):
        others = neighbours_of(neighbours, i)
        implied = bounds[i] * bounds[others] * np.sign(R[i, others, None])
        is_enough = implied.max(1) > _ACCOUNTED * np.abs(R[i, others])
        causes.append(np.unique(implied.argmax(1)[is_enough]))
    return from_lists(causes)


def from_lists(lists: list[ndarray]) -> Neighbours:
    """The neighbourhoods, from each variable's list of positions."""
    sources = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
    return from_pairs(sources, np.concatenate(lists), len(lists))


def from_pairs(i: ndarray, j: ndarray, p: int) -> Neighbours:
    """The neighbourhoods in which each j[k] is a neighbour of i[k]."""
    return sparse.csr_array((np.ones(len(i), bool), (i, j)), shape=(p, p))


def from_edges(i: ndarray, j: ndarray, p: int) -> Neighbours:
    """Those in which i[k] and j[k] are each other's neighbours."""
    return from_pairs(np.append(i, j), np.append(j, i), p)


def neighbours_of(neighbours: Neighbours, i: int) -> ndarray:
    """The positions of one variable's neighbours."""
    return neighbours.indices[neighbours.indptr[i] : neighbours.indptr[i + 1]]


def _conditioning_set(neighbours: Neighbours, i: int, j: int) -> ndarray:
    """What a pair is tested given: the neighbours of either, without the two themselves."""
    either = {*neighbours_of(neighbours, i).tolist(), *neighbours_of(neighbours, j).tolist()}
    return np.array(sorted(either - {i, j}), np.int64)


@interpretable
@kernel
def _forward(
    R: ndarray, rows: ndarray, target: int, stay: float, known: int, chosen: ndarray
) -> int:
    """After the first `known` of `chosen`, add the best predictor in turn, and count them all."""
    p = len(R)
    # Given those chosen: each variable's variance, and its covariance with the target.
    variance, covariance = np.ones(p), R[target].copy()
    factor, weak = np.empty((len(chosen), p)), 0
    for k in range(len(chosen)):
        best, largest = integer(-1), _ENTRY
        for j in range(p):
            if j != target and variance[j] > LEAST_VARIANCE:
                explained = covariance[j] ** 2 / variance[j]
                left = max(variance[target] - explained, LEAST_VARIANCE)
                if (rows[j] - k - 2) * explained > largest * left:
                    best, largest = j, (rows[j] - k - 2) * explained / left
        if k < known:
            best, largest = chosen[k], stay
        weak = weak + 1 if largest < stay else 0
        if best < 0 or weak > _PATIENCE:
            return k
        chosen[k] = best
        _condition_on(R, factor, k, best, variance)
        for j in entrywise(p):
            covariance[j] -= factor[k, j] * factor[k, target]
        if variance[target] <= LEAST_VARIANCE:
            return k + 1
    return len(chosen)


@interpretable
@kernel
def _linked_with_both(
    R: ndarray, rows: ndarray, i: int, j: int, given: ndarray, least: float, factor: ndarray
) -> int:
    """The variable whose weaker link with i and j is strongest; −1 if its z² is below `least`."""
    variance, with_i, with_j, best = np.ones(len(R)), R[i].copy(), R[j].copy(), -1
    for k in range(len(given)):
        _condition_on(R, factor, k, given[k], variance)
        for v in entrywise(len(R)):
            with_i[v] -= factor[k, v] * factor[k, i]
            with_j[v] -= factor[k, v] * factor[k, j]
    for v in range(len(R)):
        if v not in (i, j) and min(variance[v], variance[i], variance[j]) > LEAST_VARIANCE:
            first = (rows[0, v] - len(given)) * with_i[v] ** 2 / variance[i]
            second = (rows[1, v] - len(given)) * with_j[v] ** 2 / variance[j]
            if min(first, second) > least * variance[v]:
                best, least = v, min(first, second) / variance[v]
    return best


@subroutine
def _condition_on(R: ndarray, factor: ndarray, k: int, v: int, variance: ndarray) -> None:
    """Write row k of the Cholesky factor, for the variable v, and lower every variance by it."""
    new, scale = factor[k], 1 / math.sqrt(variance[v]) if variance[v] > LEAST_VARIANCE else 0.0
    for j in entrywise(len(R)):
        new[j] = R[v, j] * scale
    for earlier in factor[:k]:
        share = earlier[v] * scale
        for j in entrywise(len(R)):
            new[j] -= share * earlier[j]
    for j in entrywise(len(R)):
        variance[j] -= new[j] ** 2


@interpretable
@kernel
def _backward(A: ndarray, rows: ndarray, ranked: ndarray, gains: ndarray) -> None:
    """Rank the last predictors by dropping the weakest in turn, and give the deviance of each.

    The target is the last variable of the block A.
    """
    count = len(rows)
    known, is_in = count - len(ranked), np.ones(count)
    for j in range(count):
        _sweep(A, j)
    for k in range(count, known, -1):
        weakest, least = known, np.inf
        for j in range(known, count):
            # A swept row holds its slope, and minus its entry of the predictors' inverse.
            share = A[j, count] ** 2 / -A[j, j] / max(A[count, count], LEAST_VARIANCE)
            gain = (rows[j] - k - 1.5) * math.log1p(share)
            if is_in[j] and gain < least:
                weakest, least = j, gain
        ranked[k - known - 1], gains[k - known - 1], is_in[weakest] = weakest, least, 0
        _sweep(A, weakest)


@kernel
def _sweep(A: ndarray, k: int) -> None:
    """Take variable k into the regression or out again, up to the sign of its row and column."""
    pivot, row = A[k, k], A[k].copy()
    for i in range(len(A)):
        share = row[i] / pivot
        for j in entrywise(len(A)):
            A[i, j] -= share * row[j]
    for i in entrywise(len(A)):
        A[i, k] = A[k, i] = row[i] / pivot
    A[k, k] = -1 / pivot
