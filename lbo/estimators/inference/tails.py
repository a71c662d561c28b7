"""Heavy tails: how to weigh wild rows, and what the rest adds to the error of a correlation."""

import math

import numpy as np
from numpy import ndarray
from scipy.special import polygamma

from lbo.inputs import moments
from lbo.inputs.dependence import rows_are_dependent

# Rows are tempered if the variance of their log sizes exceeds a Gaussian's by two standard
# errors and this much more, which is that of a t with about 40 degrees of freedom.
_LEAST_EXCESS = 0.05
# So few runs of rows are each longer than most spells, and still give a variance within a half.
_RUNS = 10
# Below this, a correlation varies about as one of zero does.
_STRONG = 0.3
# So many rows of a matrix give its median.
_MEDIAN_ROWS = 128


def student_weights(residuals: ndarray) -> tuple[ndarray, float] | None:
    """A multivariate t's weight for each row, and its estimates' variance over a Gaussian's.

    A row's size is the Mahalanobis norm of its residuals. None if those vary as a Gaussian's do.
    """
    p, sizes = residuals.shape[1], _sizes(residuals.astype(float))
    typical = np.median(sizes)
    if not typical > 0:
        return None
    # A row at the very centre has no logarithm, and is no sign of a heavy tail.
    sizes = np.maximum(sizes / typical, 0.01)
    gaussian = polygamma(1, p / 2) * (1 + 2 * math.sqrt(6 / len(sizes)))
    excess = np.var(np.log(sizes)) - gaussian
    if excess < _LEAST_EXCESS:
        return None
    # The logarithm of a χ² with ν degrees of freedom has a variance of about 2/(ν − 1).
    freedom = 1 + 2 / excess
    return (freedom + p) / (freedom + p * sizes), 1 + 2 / (freedom + p)


def _sizes(residuals: ndarray) -> ndarray:
    """Neighbours' residuals are correlated, and plain norms would bias the links among them.

    Their covariance is that of the rows' directions, in which wild rows count no more than others,
    with Ledoit and Wolf's shrinkage. With fewer rows than columns that leaves the identity.
    """
    (n, p), squares = residuals.shape, np.sum(residuals**2, 1)
    if p >= n:
        return squares
    directions = moments.ratio(residuals, np.sqrt(squares)[:, None])
    excess = p / n * directions.T @ directions - np.eye(p)
    kept = 1 - p * p / max(n * np.sum(excess**2), p * p)
    return np.sum(residuals @ np.linalg.inv(np.eye(p) + kept * excess) * residuals, 1)


def residuals_of(scores: ndarray, unit: ndarray) -> ndarray:
    """The product, with the mean for a neighbour's gap, and a gap where a variable has one."""
    absent = np.isnan(scores)
    # Only variances are taken from these, for which single precision is ample.
    filled = np.where(absent, 0, scores).astype(np.float32)
    return np.where(absent, np.nan, filled @ unit.astype(np.float32))


def kurtosis(residuals: ndarray, weights: ndarray | None) -> ndarray:
    """1, plus the mean square of each pair's products beyond the 1 + 2ρ² of Gaussian rows."""
    weights = None if weights is None else weights**2
    absent = np.isnan(residuals)
    filled = np.where(absent, 0, residuals).astype(np.float32, copy=False)
    squares = filled**2
    rows: ndarray | float
    if absent.any():
        present = (~absent).astype(float)
        sums, rows = (moments.products(A, present, weights) for A in (squares, present))
    else:
        rows = len(squares) if weights is None else weights.sum()
        sums = rows * moments.column_means(squares, weights)[:, None]
    fourth, second = (moments.products(A, A, weights) for A in (squares, filled))
    found = moments.ratio(rows * fourth - 2 * second**2, sums * sums.T)
    # Heavy tails are mostly shared, and one pair's rows may happen not to show them.
    return np.maximum(found, max(np.median(found[:: 1 + len(found) // _MEDIAN_ROWS]), 1))


def least_errors(residuals: ndarray, weights: ndarray | None) -> ndarray:
    """Each correlation's error on Fisher's scale, from how it varies between rows and their runs.

    Heavy tails that two variables share, and calm and wild spells, move a strong correlation more
    than one of zero. So these errors serve the intervals alone.
    """
    Z = np.nan_to_num(residuals) * (1 if weights is None else np.sqrt(weights)[:, None])
    Z = moments.ratio(Z, np.linalg.norm(Z, axis=0))
    R = Z.T @ Z
    variances = _between_rows(Z, R)
    if rows_are_dependent(np.abs(residuals)):
        variances = np.maximum(variances, _between_runs(Z, R))
    return moments.ratio(np.sqrt(variances), 1 - R**2)


def _between_rows(Z: ndarray, R: ndarray) -> ndarray:
    """The sandwich, Σ (xy − ρ(x² + y²)/2)², for the pairs that are strong enough to need it."""
    variances = np.zeros(R.shape)
    i, j = np.nonzero(np.triu(np.abs(R) > _STRONG, 1))
    for start in range(0, len(i), len(R)):
        a, b = i[start : start + len(R)], j[start : start + len(R)]
        x, y = Z[:, a], Z[:, b]
        variances[a, b] = variances[b, a] = np.sum((x * y - R[a, b] * (x**2 + y**2) / 2) ** 2, 0)
    return variances


def _between_runs(Z: ndarray, R: ndarray) -> ndarray:
    variances = np.zeros(R.shape)
    for run in np.array_split(Z, _RUNS):
        sums = run.T @ run
        variances += (sums - R * (np.diag(sums)[:, None] + np.diag(sums)) / 2) ** 2
    return variances * _RUNS / (_RUNS - 1)
