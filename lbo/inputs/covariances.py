"""Covariance matrices of a table: the usual one, and robust ones. NaN marks a missing value."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.linalg.compiled import kernel, subroutine

# Beyond this many rows, sorting each pair of columns beats multiplying all pairs of rows.
_KENDALL_BY_SORTING = 5000
_PAIRS_PER_PRODUCT = 1 << 22


def input_covariance(X: Any, method: str = "pearson", assume_centered: bool = False) -> ndarray:
    """A covariance matrix of the columns of X, in their units, with divisor n.

    Parameters
    ----------
    X : array of shape (n, p)
        Each entry of the result uses the rows in which neither of its two columns is NaN.
    method : {"pearson", "spearman", "kendall", "huber", "median_of_means"}
        The rank methods give the nonparanormal correlations 2·sin(πρ/6) and sin(πτ/2), times the
        standard deviations. The last two replace the mean of each product by a robust mean.
    assume_centered : bool
        Take the means to be zero.

    Returns
    -------
    array of shape (p, p)
        Symmetric. Only "pearson" on complete data is sure to be positive semidefinite.
    """
    if method not in METHODS:
        raise ValueError(f"Unknown covariance {method!r}. Choose from: {', '.join(METHODS)}.")
    X = np.asarray(X, np.float64)
    if X.ndim != 2 or X.size == 0 or np.isinf(X).any():
        raise ValueError(f"X must be a table of finite numbers or NaN; its shape is {X.shape}.")
    S = METHODS[method](X, assume_centered)
    return S if np.array_equal(S, S.T) else (S + S.T) / 2


def column_means(X: ndarray) -> ndarray:
    """Of the values that are present; zero for a column with none."""
    return np.nansum(X, 0) / np.maximum((~np.isnan(X)).sum(0), 1)


def _pearson(X: ndarray, centred: bool) -> ndarray:
    X = X if centred else X - column_means(X)
    absent = np.isnan(X)
    if not absent.any():
        return X.T @ X / len(X)
    X, present = np.where(absent, 0, X), (~absent).astype(float)
    counts = np.maximum(present.T @ present, 1)
    means = 0 * counts if centred else X.T @ present / counts
    return X.T @ X / counts - means * means.T


def _spearman(X: ndarray, centred: bool) -> ndarray:
    frame = pd.DataFrame(X)
    if np.isnan(X).any():
        rho = frame.corr("spearman").to_numpy()
    else:
        ranks = _pearson(frame.rank().to_numpy(), False)
        rho = _ratio(ranks, np.outer(np.diag(ranks), np.diag(ranks)))
    return _in_units(2 * np.sin(np.pi / 6 * rho), X, centred)


def _kendall(X: ndarray, centred: bool) -> ndarray:
    sort = len(X) > _KENDALL_BY_SORTING
    tau = pd.DataFrame(X).corr("kendall").to_numpy() if sort else _tau_by_products(X)
    return _in_units(np.sin(np.pi / 2 * tau), X, centred)


def _tau_by_products(X: ndarray) -> ndarray:
    """τ-b from the signs of all differences of rows. Float32 holds these counts exactly."""
    (n, p), incomplete = X.shape, np.isnan(X).any()
    ranks = pd.DataFrame(X).rank().to_numpy(np.float32)
    concordance, untied = np.zeros((p, p)), np.zeros((p, p))
    step = max(_PAIRS_PER_PRODUCT // (n * p), 1)
    for first in range(1, n, step):
        lags = range(first, min(first + step, n))
        signs = np.sign(np.concatenate([ranks[lag:] - ranks[:-lag] for lag in lags]))
        if incomplete:
            present, signs = (~np.isnan(signs)).astype(np.float32), np.nan_to_num(signs)
            untied += np.abs(signs).T @ present
        else:
            untied += np.abs(signs).sum(0)[:, None]
        concordance += signs.T @ signs
    return _ratio(concordance, untied * untied.T)


def _ratio(products: ndarray, squares: ndarray) -> ndarray:
    return products / np.sqrt(np.where(squares > 0, squares, 1))


def _in_units(correlation: ndarray, X: ndarray, centred: bool) -> ndarray:
    deviations = np.sqrt(column_means((X if centred else X - column_means(X)) ** 2))
    correlation = np.nan_to_num(correlation)
    np.fill_diagonal(correlation, 1)
    return correlation * np.outer(deviations, deviations)


def _huber(X: ndarray, centred: bool) -> ndarray:
    """Huber's mean of each product, cut off at √(n/log p) of its scale (Avella-Medina et al.)."""
    frame, (n, p) = pd.DataFrame(X), X.shape
    frame = frame if centred else frame - frame.median()
    spread = frame.abs().quantile(0.9).to_numpy() / 1.645
    spread = np.where(spread > 0, spread, np.sqrt(column_means(frame.to_numpy() ** 2)))
    spread = np.where(spread > 0, spread, 1.0)
    columns = np.array((frame.to_numpy() / spread).T, order="C")
    cutoff, S = max(math.sqrt(n / math.log(p + 2)), 3.0), np.empty((p, p))
    if not centred:
        columns -= _huber_means(columns, np.ones(n), cutoff)[:, None]
    for j in range(p):
        S[j, j:] = S[j:, j] = _huber_means(columns[j:], columns[j], cutoff)
    return S * np.outer(spread, spread)


@kernel
def _huber_means(columns: ndarray, factor: ndarray, cutoff: float) -> ndarray:
    means = np.zeros(len(columns))
    for j in range(len(columns)):
        for _ in range(200):
            step = _mean_clipped(columns[j], factor, means[j], cutoff)
            means[j] += step
            if abs(step) < 1e-9:
                break
    return means


@subroutine
def _mean_clipped(x: ndarray, y: ndarray, centre: float, cutoff: float) -> float:
    total, count = 0.0, 0.0
    for k in range(len(x)):
        deviation = x[k] * y[k] - centre
        present = not np.isnan(deviation)
        total += min(max(deviation, -cutoff), cutoff) if present else 0.0
        count += present
    return total / max(count, 1.0)


def _median_of_means(X: ndarray, centred: bool) -> ndarray:
    """Over about 2·log p blocks of interleaved rows, so that a trend falls on all blocks alike."""
    count = max(min(2 * math.ceil(math.log(X.shape[1] + 1)) + 1, len(X) // 4), 1)
    blocks = [X[k::count] for k in range(count)]
    centre = 0 if centred else np.median([column_means(block) for block in blocks], 0)
    return np.median([_pearson(block - centre, True) for block in blocks], 0)


METHODS: dict[str, Callable[[ndarray, bool], ndarray]] = {
    "pearson": _pearson,
    "spearman": _spearman,
    "kendall": _kendall,
    "huber": _huber,
    "median_of_means": _median_of_means,
}
