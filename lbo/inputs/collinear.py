"""Which columns are copies or sums of others."""

import math

import numpy as np
from numpy import ndarray

from lbo.inputs.moments import pair_counts, pairwise_correlation, ratio, standardised

# An eigenvalue of the correlations that only rounding keeps from zero: four digits are common.
_COLLINEAR = 1e-4
_BLOCK = 512


def shows_collinearity(n: int, p: int) -> bool:
    """Whether so many rows keep chance from bringing an eigenvalue close to zero."""
    return n >= 1.5 * p + 5


def collinear_sets(X: ndarray) -> list[ndarray]:
    """Each column that others determine, after those. With few rows that shows only for copies."""
    complete = ~np.isnan(X).any(1)
    enough = shows_collinearity(complete.sum(), X.shape[1])
    if not (enough or complete.all()):
        return _copies_despite_gaps(X)
    Z = standardised(X[complete])
    Z = ratio(Z, np.linalg.norm(Z, axis=0))
    return _dependent_sets(Z) if enough else _copies(Z)


def _dependent_sets(Z: ndarray) -> list[ndarray]:
    """Each column that the earlier ones determine, after those that do so."""
    R, sets = Z.T @ Z, []
    values, vectors = np.linalg.eigh(R)
    # Only a column with a part in the null space can be in a set.
    involved = np.linalg.norm(vectors[:, values < _COLLINEAR], axis=1) > 0.01
    columns = np.flatnonzero(involved & (np.diag(R) > 0))
    R, free = R[np.ix_(columns, columns)], np.zeros(len(columns), bool)
    for j, column in enumerate(columns):
        # After sweeping out the free columns, column j holds its regression on them.
        if R[j, j] < 10 * _COLLINEAR:
            sets.append(np.append(columns[free & (np.abs(R[:, j]) > 0.02)], column))
            continue
        pivot = R[j] / R[j, j]
        R -= np.outer(R[:, j], pivot)
        R[j], free[j] = pivot, True
    return sets


def _copies(Z: ndarray) -> list[ndarray]:
    n, p = Z.shape
    if n < _rows_to_show_copies(p):
        return []
    pairs: list[ndarray] = []
    for start in range(0, p, _BLOCK):
        close = np.abs(Z[:, start : start + _BLOCK].T @ Z[:, start:]) > 1 - _COLLINEAR
        pairs.extend(np.argwhere(np.triu(close, 1)) + start)
    return pairs


def _copies_despite_gaps(X: ndarray) -> list[ndarray]:
    """A copy need not have the same gaps, so each pair is compared in its own rows."""
    close = np.abs(pairwise_correlation(X)) > 1 - _COLLINEAR
    has_rows = pair_counts(X) >= _rows_to_show_copies(X.shape[1])
    return list(np.argwhere(np.triu(close & has_rows, 1)))


def _rows_to_show_copies(p: int) -> float:
    """With fewer, chance alone would bring two of p columns that close in one table of 100."""
    return 2 + 2 * math.log(0.01 / p**2) / math.log(2 * _COLLINEAR)
