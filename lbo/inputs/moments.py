"""Means, covariances and counts of a table whose rows may have weights and missing values."""

from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.linalg.sparse import scale_in_place

# Values that differ by no more than this many roundings are the same value.
_ROUNDINGS = 16


def column_means(X: ndarray, weights: ndarray | None = None) -> ndarray:
    """Of the values that are present; zero for a column with none."""
    totals = X.sum(0) if weights is None else weights @ X
    if len(X) and not np.isnan(totals).any():
        return ratio(totals, len(X) if weights is None else weights.sum())
    if weights is None:
        return np.nansum(X, 0) / np.maximum((~np.isnan(X)).sum(0), 1)
    return ratio(weights @ np.nan_to_num(X), weights @ ~np.isnan(X))


def deviations(X: ndarray, centred: bool = False, weights: ndarray | None = None) -> ndarray:
    """The standard deviations, with divisor n; about zero if `centred`."""
    X = X if centred else X - column_means(X, weights)
    return np.sqrt(column_means(X**2, weights))


def standardised(X: ndarray, weights: ndarray | None = None) -> ndarray:
    """Columns of mean 0 and variance 1. A constant one becomes zero."""
    centred = X - column_means(X, weights)
    return ratio(centred, deviations(centred, True, weights))


def pearson(X: ndarray, centred: bool = False, weights: ndarray | None = None) -> ndarray:
    """Each pair's covariance in the rows that have both values."""
    X = X if centred else X - column_means(X, weights)
    absent = np.isnan(X)
    if not absent.any() and weights is None:
        return X.T @ X / len(X)
    X, present = np.where(absent, 0, X), (~absent).astype(float)
    counts = products(present, present, weights)
    means = 0 * counts if centred else ratio(products(X, present, weights), counts)
    return ratio(products(X, X, weights), counts) - means * means.T


def pairwise_correlation(
    X: ndarray, centred: bool = False, weights: ndarray | None = None
) -> ndarray:
    """As `pearson`, over the deviations in each pair's own rows, so that none exceeds 1."""
    X = X if centred else X - column_means(X, weights)
    filled, present = np.nan_to_num(X), (~np.isnan(X)).astype(float)
    counts = products(present, present, weights)
    means = 0 * counts if centred else ratio(products(filled, present, weights), counts)
    variances = np.maximum(ratio(products(filled**2, present, weights), counts) - means**2, 0)
    roots = np.sqrt(variances)  # A product of two variances could underflow.
    R = np.clip(ratio(pearson(X, centred, weights), roots * roots.T), -1, 1)
    np.fill_diagonal(R, 1)
    return (R + R.T) / 2


def pair_counts(X: ndarray, weights: ndarray | None = None) -> ndarray:
    """The rows that each pair shares. Weighted rows count as (Σw)²/Σw², after Kish."""
    present = (~np.isnan(X)).astype(float)
    if present.all():
        return np.broadcast_to(effective_rows(len(X), weights), (X.shape[1],) * 2)
    if weights is None:
        return present.T @ present
    return ratio(products(present, present, weights) ** 2, products(present, present, weights**2))


def effective_rows(n: int, weights: ndarray | None) -> float:
    """The number of equally weighted rows whose mean would be as precise."""
    return float(n if weights is None else weights.sum() ** 2 / np.sum(weights**2))


def constant_columns(X: ndarray) -> ndarray:
    """A mask of the columns that vary by rounding at most, or have no value."""
    high, low = np.fmax.reduce(X), np.fmin.reduce(X)
    return ~(high - low > _ROUNDINGS * np.finfo(float).eps * np.fmax(high, -low))


def unit_diagonal(A: Any) -> Any:
    """Aᵢⱼ/√(AᵢᵢAⱼⱼ), of an array or a sparse matrix."""
    if sparse.issparse(A):
        scaled = scale_in_place(sparse.csr_array(A, copy=True), A.diagonal() ** -0.5)
        scaled.setdiag(1)
        return scaled
    roots = np.sqrt(np.diag(A))
    scaled = A / np.outer(roots, roots)
    np.fill_diagonal(scaled, 1)
    return scaled


def products(A: ndarray, B: ndarray, weights: ndarray | None = None) -> ndarray:
    """The weighted sum over rows, for each column of A with each column of B."""
    return A.T @ B if weights is None else (A.T * weights) @ B


def ratio(top: ndarray, bottom: ndarray | float) -> ndarray:
    """top/bottom, and top itself where bottom is zero: there both are sums over nothing."""
    return top / np.where(bottom > 0, bottom, 1)
