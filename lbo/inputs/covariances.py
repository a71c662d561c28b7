"""Covariance matrices of a table: the usual one, and robust ones. NaN marks a missing value."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.inputs.arrays import unwrapped
from lbo.inputs.compositions import compositional_covariance
from lbo.inputs.moments import column_means, deviations, pearson
from lbo.inputs.polychoric import Polychoric
from lbo.linalg.compiled import kernel, short_slices, subroutine

# Beyond this many rows, sorting each pair of columns beats multiplying all pairs of rows.
_KENDALL_BY_SORTING = 5000
_PAIRS_PER_PRODUCT = 1 << 22


def input_covariance(
    X: Any, method: str = "pearson", assume_centered: bool = False, sample_weight: Any = None
) -> ndarray:
    """A covariance matrix of the columns of X, in their units, with divisor n.

    Parameters
    ----------
    X : array or tensor of shape (n, p)
        Each entry of the result uses the rows in which neither of its columns is NaN or masked.
    method : str
        "pearson" is the usual one. "spearman" and "kendall" give the nonparanormal correlations
        2·sin(πρ/6) and sin(πτ/2), and "polychoric" those of the Gaussian variables behind
        ordinal columns, each times the standard deviations. "huber" and "median_of_means" replace
        the mean of each product by a robust mean. "compositional" takes centred log-ratios, and
        estimates the covariance of the logarithms of the amounts behind them.
    assume_centered : bool
        Take the means to be zero.
    sample_weight : array of shape (n,), optional
        The rows' relative weights, for "pearson", "polychoric" and "compositional".

    Returns
    -------
    array of shape (p, p)
        Symmetric. Only "pearson" on complete data is sure to be positive semidefinite.
    """
    if method not in METHODS:
        raise ValueError(f"Unknown covariance {method!r}. Choose from: {', '.join(METHODS)}.")
    X = np.asarray(unwrapped(X), np.float64)
    if X.ndim != 2 or X.size == 0 or np.isinf(X).any():
        raise ValueError(f"X must be a table of finite numbers or NaN; its shape is {X.shape}.")
    weights = row_weights(sample_weight, len(X))
    if weights is None:
        S = METHODS[method](X, assume_centered)
    elif method in _WEIGHTED:
        S = _WEIGHTED[method](X, assume_centered, weights)
    else:
        raise ValueError(
            f"The {method} covariance takes no row weights. Leave them out, or choose from: "
            f"{', '.join(_WEIGHTED)}."
        )
    return S if np.array_equal(S, S.T) else (S + S.T) / 2


def row_weights(sample_weight: Any, n: int) -> ndarray | None:
    """The checked weights, scaled to a mean of 1; None if there are none or all are the same."""
    if sample_weight is None:
        return None
    weights = np.asarray(unwrapped(sample_weight, "sample_weight"), np.float64)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but there are {n} rows.")
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise ValueError("The rows' weights must be finite, none negative, and not all zero.")
    return None if (weights == weights[0]).all() else weights / weights.mean()


def _polychoric(X: ndarray, centred: bool, weights: ndarray | None = None) -> ndarray:
    return _in_units(Polychoric(X, weights).R, X, centred, weights)


def _spearman(X: ndarray, centred: bool) -> ndarray:
    frame = pd.DataFrame(X)
    if np.isnan(X).any():
        rho = frame.corr("spearman").to_numpy()
    else:
        ranks = pearson(frame.rank().to_numpy(), False)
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


def _in_units(
    correlation: ndarray, X: ndarray, centred: bool, weights: ndarray | None = None
) -> ndarray:
    units, correlation = deviations(X, centred, weights), np.nan_to_num(correlation)
    np.fill_diagonal(correlation, 1)
    return correlation * np.outer(units, units)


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


def _huber_means(columns: ndarray, factor: ndarray, cutoff: float) -> ndarray:
    means = np.zeros(len(columns))
    for first, last in short_slices(len(columns)):
        _find_huber_means(columns[first:last], factor, cutoff, means[first:last])
    return means


@kernel
def _find_huber_means(columns: ndarray, factor: ndarray, cutoff: float, means: ndarray) -> None:
    for j in range(len(columns)):
        for _ in range(200):
            step = _mean_clipped(columns[j], factor, means[j], cutoff)
            means[j] += step
            if abs(step) < 1e-9:
                break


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
    return np.median([pearson(block - centre, True) for block in blocks], 0)


_WEIGHTED: dict[str, Callable[..., ndarray]] = {
    "pearson": pearson,
    "polychoric": _polychoric,
    "compositional": compositional_covariance,
}
METHODS: dict[str, Callable[[ndarray, bool], ndarray]] = {
    **_WEIGHTED,
    "spearman": _spearman,
    "kendall": _kendall,
    "huber": _huber,
    "median_of_means": _median_of_means,
}
