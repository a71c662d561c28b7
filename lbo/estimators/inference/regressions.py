"""Regressions on given neighbourhoods, from a correlation matrix alone."""

import math

import numpy as np
from numpy import ndarray

from lbo.estimators.inference.neighbourhoods import LEAST_VARIANCE, Neighbours
from lbo.inputs.moments import unit_diagonal
from lbo.linalg.compiled import kernel, short_slices
from lbo.linalg.deferral import interpretable

_MOST_PAIRS_IN_A_CALL = 1 << 16


def partial_correlations(
    R: ndarray, neighbours: Neighbours | None, i: ndarray, j: ndarray
) -> tuple[ndarray, ndarray]:
    """Of each pair (i[k], j[k]) given the neighbours of either, and how many those are.

    It is NaN where they leave one of the two no variance.
    """
    if neighbours is None:
        return -unit_diagonal(np.linalg.inv(R))[i, j], np.full(len(i), len(R) - 2)
    starts, members = neighbours.indptr.astype(np.int64), neighbours.indices.astype(np.int64)
    # Pairs that share their larger neighbourhood follow one another, and share its factor.
    degrees = np.diff(starts)
    first = np.where(degrees[i] >= degrees[j], i, j).astype(np.int64)
    order = np.argsort(first, kind="stable")
    first, second = first[order], (i + j - first)[order]
    R, room = np.ascontiguousarray(R), 2 * int(degrees.max()) + 2
    found, sizes = np.empty(len(i)), np.empty(len(i), np.int64)
    for begin, end in short_slices(len(i), _MOST_PAIRS_IN_A_CALL):
        pairs = slice(begin, end)
        _partials(R, starts, members, first[pairs], second[pairs], order[pairs], room, found, sizes)
    return found, sizes


def residual_weights(R: ndarray, neighbours: Neighbours | None) -> ndarray:
    """Column i makes the residual of variable i given its neighbours, with a variance of 1."""
    if neighbours is None:
        precision = np.linalg.inv(R)
        return precision / np.sqrt(np.diag(precision))
    weights, degrees = np.eye(len(R)), np.diff(neighbours.indptr)
    for degree in np.unique(degrees[degrees > 0]):
        alike = np.flatnonzero(degrees == degree)
        given = neighbours.indices[neighbours.indptr[alike, None] + np.arange(degree)]
        members = np.column_stack([given, alike])
        weights[members, alike[:, None]] = last_residuals(R, members)
    return weights


def last_residuals(R: ndarray, members: ndarray) -> ndarray:
    """For each line of `members`, the weights that make its last one's residual given the rest."""
    given, last = members[:, :-1], members[:, -1:]
    steadied = R[given[:, :, None], given[:, None, :]] + LEAST_VARIANCE * np.eye(given.shape[1])
    slopes = np.linalg.solve(steadied, R[last, given][..., None])[..., 0]
    variances = 1 - np.sum(slopes * R[last, given], 1, keepdims=True)
    deviations = np.sqrt(np.maximum(variances, LEAST_VARIANCE))
    return np.column_stack([-slopes, np.ones(len(last))]) / deviations


@interpretable
@kernel
def _partials(
    R: ndarray,
    starts: ndarray,
    members: ndarray,
    first: ndarray,
    second: ndarray,
    places: ndarray,
    room: int,
    found: ndarray,
    sizes: ndarray,
) -> None:
    """Each pair's Cholesky factor L keeps the leading rows that it shares with the one before."""
    L, reciprocals = np.empty((room, room)), np.empty(room)
    variables, listed_for = np.full(room, -1), np.full(len(R), -1)
    for pair in range(len(first)):
        i, j, count, shared = first[pair], second[pair], 0, 0
        listed_for[i] = listed_for[j] = pair
        for end in (i, j):
            for v in members[starts[end] : starts[end + 1]]:
                if listed_for[v] != pair:
                    shared += shared == count and variables[count] == v
                    variables[count], listed_for[v] = v, pair
                    count += 1
        variables[count], variables[count + 1] = i, j
        for a in range(shared, count + 2):
            variance = 1.0
            for b in range(min(a, count)):
                entry = R[variables[b], variables[a]]
                for c in range(b):
                    entry -= L[a, c] * L[b, c]
                L[a, b] = entry * reciprocals[b]
                variance -= L[a, b] ** 2
            # A variable that the earlier ones determine adds nothing to them.
            reciprocals[a] = 1 / math.sqrt(variance) if variance > LEAST_VARIANCE else 0.0
        covariance, scale = R[i, j], reciprocals[count] * reciprocals[count + 1]
        for c in range(count):
            covariance -= L[count, c] * L[count + 1, c]
        found[places[pair]] = covariance * scale if scale > 0 else np.nan
        sizes[places[pair]], variables[count] = count, -1
