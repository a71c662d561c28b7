"""Rows that resemble their neighbours, as in a time series, count for less than others."""

import math

import numpy as np
from numpy import ndarray
from scipy import fft

from lbo.inputs.moments import ratio, standardised

# Standard errors above independence. At 4, few independent tables pay for the correction.
_EVIDENCE = 4.0
_MOST_PERSISTENT = 0.999


def autocorrelations(X: ndarray, lags: int) -> ndarray:
    """Of each column at the lags 1 to `lags`, of shape (lags, p). A missing value is the mean."""
    Z = np.nan_to_num(standardised(X))
    if lags == 1:
        return ratio(np.sum(Z[1:] * Z[:-1], 0), np.sum(Z**2, 0))[None]
    length = fft.next_fast_len(len(Z) + lags, real=True)
    sums = fft.irfft(np.abs(fft.rfft(Z, length, axis=0)) ** 2, length, axis=0)
    return ratio(sums[1 : lags + 1], sums[0])


def rows_are_dependent(X: ndarray) -> bool:
    """Whether the columns' first autocorrelations, one by one or together, are beyond chance."""
    n, p = X.shape
    squares = n * autocorrelations(X, 1)[0] ** 2
    together = squares.mean() > 1 + _EVIDENCE * math.sqrt(2 / p)
    return bool(together or np.sum(squares > _EVIDENCE**2) > 1)


def variance_inflation(X: ndarray) -> ndarray | float:
    """Bartlett's 1 + 2·Σₗ ρᵢ(l)·ρⱼ(l): how much more each pair's correlation varies by chance."""
    if not rows_are_dependent(X):
        return 1.0
    # Enough lags for the product of two slow decays to fade, and few enough to estimate.
    lags = max(min(round(2 * math.sqrt(len(X))), len(X) // 4), 1)
    rho = autocorrelations(X, lags)
    # A short series looks less persistent than it is, most of all at long lags. So the sum is
    # at least that of a first-order autoregression, with Kendall's correction of that bias.
    first = np.clip(rho[0] + (1 + 3 * rho[0]) / len(X), -_MOST_PERSISTENT, _MOST_PERSISTENT)
    decay = np.outer(first, first)
    return np.maximum(1 + 2 * np.maximum(rho.T @ rho, decay / (1 - decay)), 1)
