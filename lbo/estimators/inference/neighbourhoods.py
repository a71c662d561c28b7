"""Each variable's neighbours: the few others that predict it, by stepwise regression.

Neighbourhoods are a sparse Boolean matrix whose row i marks the neighbours of variable i, so the
sum of two is their union. `None` stands for all the other variables.
"""

import math

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.linalg.compiled import kernel

Neighbours = sparse.csr_array

# A variable enters at this t², which is low: some neighbours show only beside others.
_ENTRY = 2.3**2
# It stays if its t² is at least this many times log p. Chance alone reaches about 2·log p.
_STAY = 3.4
# The forward search ends after so many entries in a row that would not stay. Among many
# variables it would otherwise go on fitting noise.
_PATIENCE = 12
# A variable with less than this share of its variance left is determined by the others.
LEAST_VARIANCE = 1e-10


def find_neighbours(R: ndarray, rows: ndarray | float, most: int | None = None) -> Neighbours:
    """From a correlation matrix, each of whose entries is worth so many independent `rows`.

    No variable gets more than `most` neighbours, nor more than a quarter of its rows.
    """
    p = len(R)
    R, rows = np.ascontiguousarray(R), np.broadcast_to(rows, R.shape)
    return from_lists([stepwise(R, rows[i], i, p, most) for i in range(p)])


def stepwise(R: ndarray, rows: ndarray, target: int, p: int, most: int | None = None) -> ndarray:
    """The neighbours of one variable within R, which may be a block of all p variables."""
    rows, stay = np.array(rows, float), _STAY * math.log(max(p, 2))
    chosen = np.empty(min(int(rows.max() / 4), len(R) - 1, most or p), np.int64)
    entered = chosen[: _forward(R, rows, target, stay, chosen)]
    block = np.append(entered, target)
    stays = np.ones(len(entered), bool)
    _backward(R[block[:, None], block], rows[entered], stay, stays)
    return entered[stays]


def from_lists(lists: list[ndarray]) -> Neighbours:
    """The neighbourhoods, from each variable's list of positions."""
    sources = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
    return from_pairs(sources, np.concatenate(lists), len(lists))


def from_pairs(i: ndarray, j: ndarray, p: int) -> Neighbours:
    """The neighbourhoods in which each j[k] is a neighbour of i[k]."""
    return sparse.csr_array((np.ones(len(i), bool), (i, j)), shape=(p, p))


def neighbours_of(neighbours: Neighbours, i: int) -> ndarray:
    """The positions of one variable's neighbours."""
    return neighbours.indices[neighbours.indptr[i] : neighbours.indptr[i + 1]]


def conditioning_set(neighbours: Neighbours, i: int, j: int) -> ndarray:
    """What a pair is tested given: the neighbours of either, without the two themselves."""
    either = np.union1d(neighbours_of(neighbours, i), neighbours_of(neighbours, j))
    return either[(either != i) & (either != j)]


@kernel
def _forward(R: ndarray, rows: ndarray, target: int, stay: float, chosen: ndarray) -> int:
    """Add the best predictor in turn to `chosen`, and count them."""
    p = len(R)
    # Given those chosen: each variable's variance, and its covariance with the target.
    variance, covariance = np.ones(p), R[target].copy()
    factor, weak = np.empty((len(chosen), p)), 0
    for k in range(len(chosen)):
        best, largest = -1, _ENTRY
        for j in range(p):
            if j != target and variance[j] > LEAST_VARIANCE:
                explained = covariance[j] ** 2 / variance[j]
                left = max(variance[target] - explained, LEAST_VARIANCE)
                if (rows[j] - k - 2) * explained > largest * left:
                    best, largest = j, (rows[j] - k - 2) * explained / left
        weak = weak + 1 if largest < stay else 0
        if best < 0 or weak > _PATIENCE:
            return k
        chosen[k], new, root = best, factor[k], math.sqrt(variance[best])
        for j in range(p):
            new[j] = R[best, j] / root
        for earlier in factor[:k]:
            share = earlier[best] / root
            for j in range(p):
                new[j] -= share * earlier[j]
        for j in range(p):
            variance[j] -= new[j] ** 2
            covariance[j] -= new[j] * new[target]
        if variance[target] <= LEAST_VARIANCE:
            return k + 1
    return len(chosen)


@kernel
def _backward(A: ndarray, rows: ndarray, stay: float, stays: ndarray) -> None:
    """Drop the weakest predictor in turn. The target is the last variable of the block A."""
    count = len(stays)
    for j in range(count):
        _sweep(A, j)
    for k in range(count, 0, -1):
        # A swept row holds its coefficient, and minus its entry of the predictors' inverse.
        weakest, least = -1, stay
        for j in range(count):
            gain = A[j, count] ** 2 / -A[j, j]
            t2 = (rows[j] - k - 1) * gain / max(A[count, count], LEAST_VARIANCE)
            if stays[j] and t2 < least:
                weakest, least = j, t2
        if weakest < 0:
            return
        stays[weakest] = False
        _sweep(A, weakest)


@kernel
def _sweep(A: ndarray, k: int) -> None:
    """Take variable k into the regression or out again, up to the sign of its row and column."""
    pivot, row = A[k, k], A[k].copy()
    for i in range(len(A)):
        share = row[i] / pivot
        for j in range(len(A)):
            A[i, j] -= share * row[j]
    for i in range(len(A)):
        A[i, k] = A[k, i] = row[i] / pivot
    A[k, k] = -1 / pivot
