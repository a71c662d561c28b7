"""Rows that resemble their neighbours, as in a time series, count for less than others."""

import math

import numpy as np
from numpy import ndarray
from scipy import fft

from lbo.inputs.moments import ratio, standardised

# Standard errors above independence. At 4, few independent tables pay for the correction.
_EVIDENCE = 4.0
_MOST_PERSISTENT = 0.999
# What the columns have in common is judged from at most so many rows and columns.
_EXCERPT_ROWS, _EXCERPT_COLUMNS = 1000, 256
# Rows that come in pairs, as two visits do, add twice as much as their autocorrelations say.
_MOST_CLUSTERING = 2.0
# Either excess is estimated to within about a fifth, and false edges come where it falls short.
_MARGIN = 1.25
# Spells are sought over so many lags. They count if the sizes' mean autocorrelation exceeds a
# Gaussian series' by this much, and by so many standard errors.
_SPELL_LAGS, _LEAST_SPELL, _SPELL_ERRORS = 10, 0.02, 3.0


def autocorrelations(X: ndarray, lags: int) -> ndarray:
    """Of each column at the lags 1 to `lags`, of shape (lags, p). A missing value is the mean."""
    Z = np.nan_to_num(standardised(X))
    if lags == 1:
        return ratio(np.sum(Z[1:] * Z[:-1], 0), np.sum(Z**2, 0))[None]
    length = fft.next_fast_len(len(Z) + lags, real=True)
    sums = fft.irfft(np.abs(fft.rfft(Z, length, axis=0)) ** 2, length, axis=0)
    return ratio(sums[1 : lags + 1], sums[0])


def rows_are_dependent(X: ndarray) -> bool:
    """Whether the autocorrelations are beyond chance: the first ones, or all at some later lag."""
    n, p = X.shape
    squares = n * autocorrelations(X, 1)[0] ** 2
    together = squares.mean() > 1 + _EVIDENCE * math.sqrt(2 / p)
    return bool(together or np.sum(squares > _EVIDENCE**2) > 1) or _share_a_lag(_excerpt(X))


def has_spells(X: ndarray) -> bool:
    """Whether large values follow one another more than the values' own autocorrelation explains.

    Even some hundred such rows hold too few spells to show how far their links can move.
    """
    Z = standardised(X[-_EXCERPT_ROWS:, :: math.ceil(X.shape[1] / _EXCERPT_COLUMNS)])
    n, sizes = len(Z), np.nan_to_num(standardised(np.abs(Z)))
    lags = max(min(_SPELL_LAGS, n // 4), 1)
    excess = np.mean([np.mean(sizes[lag:] * sizes[:-lag]) for lag in range(1, lags + 1)])
    # Columns whose sizes are alike count as fewer.
    error = math.sqrt(np.mean((sizes.T @ sizes / n) ** 2) / (lags * n))
    least = max(_LEAST_SPELL, _SPELL_ERRORS * error)
    return bool(excess > least and excess - np.mean(autocorrelations(Z, lags) ** 2) + 1 / n > least)


def variance_inflation(X: ndarray) -> ndarray | float:
    """Bartlett's 1 + 2·Σₗ ρᵢ(l)·ρⱼ(l): how much more each pair's correlation varies by chance."""
    if not rows_are_dependent(X):
        return 1.0
    n, rho = len(X), autocorrelations(X, _lags(len(X)))
    # A short series looks less persistent than it is, most of all at long lags. So the sum is at
    # least that of an autoregression on the strongest lag, with Kendall's correction of that bias.
    lag = 1 + np.argmax(np.mean(rho**2, 1))
    slopes = rho[lag - 1] + (1 + (2 + lag) * rho[lag - 1]) / n
    decay = np.outer(*[np.clip(slopes, -_MOST_PERSISTENT, _MOST_PERSISTENT)] * 2)
    excess = 2 * np.maximum(rho.T @ rho, decay / (1 - decay))
    # Dependence is mostly shared, and one pair's rows may happen not to show it.
    excess = np.maximum(excess, max(np.median(excess), 0))
    # That holds for a stationary series. Rows that come in runs, a run for each subject, add more.
    clustering = ratio(_excess_of_products(_excerpt(X)), excess.mean())
    return 1 + excess * np.clip(_MARGIN * clustering, _MARGIN, _MOST_CLUSTERING)


def _lags(n: int) -> int:
    """Enough for the product of two slow decays to fade, and few enough to estimate."""
    return max(min(round(2 * math.sqrt(n)), n // 4), 1)


def _excerpt(X: ndarray) -> ndarray:
    step = math.ceil(X.shape[1] / _EXCERPT_COLUMNS)
    return np.nan_to_num(standardised(X[-_EXCERPT_ROWS:, ::step]))


def _share_a_lag(Z: ndarray) -> bool:
    """Whether the columns' mean autocorrelation is beyond chance at any lag, as a season's is."""
    n, p = Z.shape
    # Rows that are far apart show how much the columns' correlations add to that mean's variance.
    far = np.sum(Z * np.roll(Z, n // 2, 0), 1)
    error = math.sqrt(max(np.mean(far**2), p) / n) / p
    length = fft.next_fast_len(n + _lags(n), real=True)
    sums = fft.irfft(np.sum(np.abs(fft.rfft(Z, length, axis=0)) ** 2, 1), length)
    return bool(np.abs(sums[1 : _lags(n) + 1] / (n * p) + 1 / n).max() > _EVIDENCE * error)


def _excess_of_products(Z: ndarray) -> ndarray:
    """Twice the sum of the autocorrelations of two columns' product, over all pairs together."""
    n, squares = len(Z), Z * Z
    products = (Z @ Z.T) ** 2 - squares @ squares.T
    by_lag = np.array([products.diagonal(lag).mean() for lag in range(n // 2 + 1)])
    near, far = np.split(by_lag, [min(_lags(n) + 1, len(by_lag) - 1)])
    near -= far.mean()  # A product's mean is the correlation of its columns.
    return ratio(2 * near[1:].sum(), near[0])
