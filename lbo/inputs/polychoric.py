"""Correlations of the Gaussian variables that are taken to lie behind ordinal answers.

An item is a standard normal variable cut at thresholds, which its answers' shares give. Two items
get the ρ of greatest likelihood at those thresholds. An item and a continuous column get their
Pearson correlation, divided by the item's own correlation with its Gaussian variable.
"""

import numpy as np
from numpy import ndarray
from scipy.special import ndtr, ndtri, owens_t

from lbo.inputs.moments import column_means, deviations, pairwise_correlation, products, ratio

# With more levels than a scale from 0 to 10 has, rounding hardly weakens a correlation.
MOST_LEVELS = 11
# A short column has few values whatever it measures, so the levels must repeat.
_ROWS_PER_LEVEL = 3
_INFINITY = 8.0
_LARGEST = 0.999
_TOLERANCE = 1e-6
# Enough for bisection alone to reach the tolerance. Newton's method takes about four.
_STEPS = 30
# A cell's probability is a difference of four numbers up to 1, so below this it is rounding.
_LEAST_PROBABILITY = 1e-13


def ordinal_columns(X: ndarray) -> ndarray:
    """A mask of the columns that have a few values, each of them many times."""
    steps = np.diff(np.sort(X, axis=0), axis=0)
    levels, seen = 1 + (steps > 0).sum(0), (~np.isnan(X)).sum(0)
    return (levels > 1) & (levels <= np.minimum(MOST_LEVELS, seen / _ROWS_PER_LEVEL))


def polychoric_correlation(X: ndarray, weights: ndarray | None = None) -> ndarray:
    """Polychoric between ordinal columns, Pearson between the others, and polyserial across."""
    items = np.flatnonzero(ordinal_columns(X))
    scores = latent_scores(X, weights)
    excess = deviations(scores, False, weights)
    R = pairwise_correlation(scores, False, weights) * np.outer(excess, excess)
    R = np.clip(R, -_LARGEST, _LARGEST)
    np.fill_diagonal(R, 1)
    if len(items) < 2:
        return R
    indicators, thresholds = _levels(X[:, items], weights)
    n, _, levels = indicators.shape
    for k, item in enumerate(items[:-1]):
        later = items[k + 1 :]
        counts = products(indicators[:, k], indicators[:, k + 1 :].reshape(n, -1), weights)
        tables = counts.reshape(levels, len(later), levels).transpose(1, 0, 2)
        rho = _most_likely(tables, thresholds[k], thresholds[k + 1 :], R[item, later])
        R[item, later] = R[later, item] = rho
    return R


def latent_scores(X: ndarray, weights: ndarray | None = None) -> ndarray:
    """Each column as its Gaussian variable plus uncorrelated noise, which only items have."""
    items, scores = ordinal_columns(X), X.copy()
    scale = deviations(X, False, weights)
    if items.any():
        indicators, thresholds = _levels(X[:, items], weights)
        ranks = indicators @ np.arange(indicators.shape[2])
        scores[:, items] = np.where(np.isnan(X[:, items]), np.nan, ranks)
        # The covariance of a level's number with the Gaussian variable.
        scale[items] = np.exp(-(thresholds**2) / 2).sum(1) / np.sqrt(2 * np.pi)
    return ratio(scores - column_means(scores, weights), scale)


def _levels(items: ndarray, weights: ndarray | None) -> tuple[ndarray, ndarray]:
    """Indicators of shape (rows, items, levels), and each item's thresholds from −∞ to ∞."""
    values = [np.unique(column[~np.isnan(column)]) for column in items.T]
    indicators = np.zeros((*items.shape, max(map(len, values))))
    for j, levels in enumerate(values):
        indicators[:, j, : len(levels)] = items[:, j, None] == levels
    totals = np.average(indicators, 0, weights).cumsum(1)
    below = np.pad(totals / totals[:, -1:], ((0, 0), (1, 0)))
    thresholds = np.clip(ndtri(below), -_INFINITY, _INFINITY)
    # Owen's formula divides by the thresholds.
    return indicators, np.where(thresholds == 0, 1e-12, thresholds)


def _most_likely(tables: ndarray, first: ndarray, others: ndarray, start: ndarray) -> ndarray:
    """Newton's method on each table's log-likelihood, with bisection where it overshoots."""
    rho, priors = np.clip(start, -0.95, 0.95), _is_monotone(tables)
    low, high = np.full(len(rho), -_LARGEST), np.full(len(rho), _LARGEST)
    active = np.arange(len(rho))
    for _ in range(_STEPS):
        r = rho[active]
        slope, curvature = _derivatives(tables[active], first, others[active], r)
        # A table with no discordant or no concordant rows is likeliest at ±1, even if it is only
        # of two rare answers that never met. The prior √(1 − ρ²) leaves that to the evidence.
        slope -= priors[active] * r / (1 - r**2)
        curvature -= priors[active] * (1 + r**2) / (1 - r**2) ** 2
        low[active] = np.where(slope > 0, r, low[active])
        high[active] = np.where(slope < 0, r, high[active])
        newton = r - slope / np.minimum(curvature, -1e-12)
        inside = (low[active] <= newton) & (newton <= high[active])
        rho[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
        active = active[np.abs(rho[active] - r) > _TOLERANCE]
        if not len(active):
            break
    return rho


def _derivatives(
    tables: ndarray, first: ndarray, others: ndarray, rho: ndarray
) -> tuple[ndarray, ndarray]:
    """The slope and the curvature in ρ of Σ count·log(the cell's probability)."""
    h, k, r = first[None, :, None], others[:, None, :], rho[:, None, None]
    rest = 1 - r**2
    density = np.exp(-(h**2 - 2 * r * h * k + k**2) / (2 * rest)) / (2 * np.pi * np.sqrt(rest))
    bend = density * (r / rest + (h * k * (1 + r**2) - r * (h**2 + k**2)) / rest**2)
    probability, once, twice = (
        np.diff(np.diff(corners, axis=1), axis=2)
        for corners in (_bivariate_normal(h, k, r), density, bend)
    )
    impossible = ((probability < _LEAST_PROBABILITY) & (tables > 0)).any((1, 2))
    probability = np.maximum(probability, _LEAST_PROBABILITY)
    slope = np.sum(tables * once / probability, (1, 2))
    curvature = np.sum(tables * (twice / probability - (once / probability) ** 2), (1, 2))
    return np.where(impossible, np.copysign(np.inf, -rho), slope), curvature


def _bivariate_normal(h: ndarray, k: ndarray, r: ndarray) -> ndarray:
    """P(x < h, y < k) at correlation r, by Owen's T function."""
    root = np.sqrt(1 - r**2)
    wedges = owens_t(h, (k - r * h) / (h * root)) + owens_t(k, (h - r * k) / (k * root))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges


def _is_monotone(tables: ndarray) -> ndarray:
    def concordant(counts: ndarray) -> ndarray:
        return np.any(counts[:, 1:, 1:] * counts.cumsum(1).cumsum(2)[:, :-1, :-1], (1, 2))

    return ~(concordant(tables) & concordant(tables[:, ::-1]))
