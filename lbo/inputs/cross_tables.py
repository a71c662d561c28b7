"""The cross-tables of pairs of items, and their likelihood as functions of a correlation.

An item is a standard normal variable cut at thresholds, which its answers' shares give. In every
method, `pairs` are positions in `first` and `second`, and `rho` holds a correlation for each.
"""

from collections.abc import Iterator

import numpy as np
from numpy import ndarray
from scipy.special import ndtr, ndtri, owens_t

from lbo.inputs.moments import products, ratio

LARGEST_CORRELATION = 0.999
_INFINITY = 8.0
_TOLERANCE = 1e-6
# Enough for bisection alone to reach the tolerance. Newton's method takes about four.
_STEPS = 30
# A cell's probability is a difference of four numbers up to 1, so below this it is rounding.
_LEAST_PROBABILITY = 1e-13
# So many cells are worked on at once, which keeps the arrays in the processor's cache.
_CELLS_IN_A_BATCH = 1 << 15


class Items:
    """Columns of a few levels each, all padded to as many levels as the longest scale has.

    Attributes
    ----------
    codes : array of shape (items, n)
        The number of each answer's level. A missing answer has the number `levels`.
    totals : array of shape (items,)
        The weight of the rows that answered.
    thresholds : array of shape (items, levels + 1)
        From −∞ to ∞.
    """

    def __init__(self, X: ndarray, weights: ndarray | None) -> None:
        values = [np.unique(column[~np.isnan(column)]) for column in X.T]
        self.levels = max(map(len, values), default=1)
        self.codes = np.full(X.T.shape, self.levels, np.uint8)
        below = np.zeros((len(values), self.levels + 1))
        for k, column in enumerate(X.T):
            seen = ~np.isnan(column)
            self.codes[k, seen] = np.searchsorted(values[k], column[seen])
            below[k, 1:] = np.bincount(self.codes[k], weights, self.levels + 1)[:-1].cumsum()
        self.totals = below[:, -1]
        thresholds = np.clip(ndtri(below / below[:, -1:]), -_INFINITY, _INFINITY)
        # Owen's formula divides by the thresholds.
        self.thresholds = np.where(thresholds == 0, 1e-12, thresholds)

    @property
    def densities(self) -> ndarray:
        """At the inner thresholds. Their sum is the level's covariance with the normal variable."""
        return np.exp(-(self.thresholds[:, 1:-1] ** 2) / 2) / np.sqrt(2 * np.pi)

    @property
    def attenuations(self) -> ndarray:
        """The correlation of each item's level with its normal variable."""
        shares, numbers = np.diff(ndtr(self.thresholds), axis=1), np.arange(self.levels)
        return self.densities.sum(1) / np.sqrt(shares @ numbers**2 - (shares @ numbers) ** 2)

    def threshold_influence(self, items: ndarray, slopes: ndarray) -> ndarray:
        """What an answer at each level adds to a figure with these slopes in the shares.

        The shares are those of the answers below each inner threshold. The last of the
        `levels + 1` columns is for a missing answer, which adds nothing.
        """
        is_below = np.arange(self.levels + 1) <= np.arange(self.levels - 1)[:, None]
        mean = np.sum(slopes * ndtr(self.thresholds[items, 1:-1]), 1, keepdims=True)
        influence = (slopes @ is_below - mean) / self.totals[items, None]
        influence[:, -1] = 0
        return influence


class CrossTables:
    """`counts` has the weight of the rows in each cell, for the items `first` and `second`."""

    def __init__(self, items: Items, weights: ndarray | None) -> None:
        count, levels = len(items.codes), items.levels
        self.items, (self.first, self.second) = items, np.triu_indices(count, 1)
        self.counts = np.empty((len(self.first), levels, levels))
        indicators = (items.codes.T[:, :, None] == np.arange(levels)).astype(float, order="C")
        start = 0
        for k in range(count - 1):
            later = count - k - 1
            others = indicators[:, k + 1 :].reshape(len(indicators), -1)
            counts = products(indicators[:, k], others, weights)
            self.counts[start : start + later] = counts.reshape(levels, later, -1).swapaxes(0, 1)
            start += later

    def batches(self) -> Iterator[ndarray]:
        """All the pairs, some at a time."""
        count, size = len(self.first), _CELLS_IN_A_BATCH // self.items.levels**2
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def most_likely(self, pairs: ndarray, start: ndarray) -> ndarray:
        """Newton's method on each table's log-likelihood, with bisection where it overshoots."""
        rho, priors = np.clip(start, -0.95, 0.95), _is_monotone(self.counts[pairs])
        high = np.full(len(rho), LARGEST_CORRELATION)
        low, active = -high, np.arange(len(rho))
        for _ in range(_STEPS):
            r = rho[active]
            slope, curvature = self._derivatives(pairs[active], r)
            # A table with no discordant or no concordant rows is likeliest at ±1, even if it is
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

    def log_likelihood(self, pairs: ndarray, rho: ndarray) -> ndarray:
        """Σ count·log(the cell's probability)."""
        probability = _probabilities(*self._corners(pairs, rho))
        return np.sum(self.counts[pairs] * np.log(probability), (1, 2))

    def influence(self, pairs: ndarray, rho: ndarray) -> tuple[ndarray, ndarray]:
        """What a row of unit weight in each cell adds to the estimate, and its variance.

        The row moves the thresholds too, even if it has only one of the two answers. So the tables
        have one more row and column, for a missing answer.
        """
        h, k, r = self._corners(pairs, rho)
        probability, slope = _probabilities(h, k, r), _in_cells(_density(h, k, r))
        score = np.where(probability > _LEAST_PROBABILITY, slope / probability, 0)
        information = np.maximum(np.sum(score * slope, (1, 2)), _LEAST_PROBABILITY)
        rows = self.counts[pairs].sum((1, 2))
        influence = np.pad(ratio(score, rows[:, None, None]), ((0, 0), (0, 1), (0, 1)))
        slopes = _threshold_slopes(score, h, k, r)
        influence += self.items.threshold_influence(self.first[pairs], slopes)[:, :, None]
        slopes = _threshold_slopes(score.swapaxes(1, 2), k.swapaxes(1, 2), h.swapaxes(1, 2), r)
        influence += self.items.threshold_influence(self.second[pairs], slopes)[:, None, :]
        return influence / information[:, None, None], ratio(1 / information, rows)

    def _corners(self, pairs: ndarray, rho: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """The two items' thresholds and their correlation, each along its own axes."""
        h, k = (self.items.thresholds[side[pairs]] for side in (self.first, self.second))
        return h[:, :, None], k[:, None, :], rho[:, None, None]

    def _derivatives(self, pairs: ndarray, rho: ndarray) -> tuple[ndarray, ndarray]:
        """The slope and the curvature of the log-likelihood."""
        (h, k, r), counts = self._corners(pairs, rho), self.counts[pairs]
        rest, density = 1 - r**2, _density(h, k, r)
        bend = density * (r / rest + (h * k * (1 + r**2) - r * (h**2 + k**2)) / rest**2)
        probability, once, twice = _probabilities(h, k, r), _in_cells(density), _in_cells(bend)
        impossible = ((probability <= _LEAST_PROBABILITY) & (counts > 0)).any((1, 2))
        slope = np.sum(counts * once / probability, (1, 2))
        curvature = np.sum(counts * (twice / probability - (once / probability) ** 2), (1, 2))
        return np.where(impossible, np.copysign(np.inf, -rho), slope), curvature


def _in_cells(at_corners: ndarray) -> ndarray:
    return np.diff(np.diff(at_corners, axis=1), axis=2)


def _density(h: ndarray, k: ndarray, r: ndarray) -> ndarray:
    """Of the bivariate normal law. It is also the slope of P(x < h, y < k) in r."""
    rest = 1 - r**2
    return np.exp(-(h**2 - 2 * r * h * k + k**2) / (2 * rest)) / (2 * np.pi * np.sqrt(rest))


def _probabilities(h: ndarray, k: ndarray, r: ndarray) -> ndarray:
    """Of the cells, from P(x < h, y < k) by Owen's T function where both limits are finite."""
    below_h, below_k = ndtr(h), ndtr(k)
    corners, finite = below_h * below_k, (np.abs(h) < _INFINITY) & (np.abs(k) < _INFINITY)
    margins = (below_h + below_k - (h * k < 0))[finite] / 2
    h, k, r = (np.broadcast_to(values, finite.shape)[finite] for values in (h, k, r))
    root = np.sqrt(1 - r**2)
    wedges = owens_t(h, (k - r * h) / (h * root)) + owens_t(k, (h - r * k) / (k * root))
    corners[finite] = margins - wedges
    return np.maximum(_in_cells(corners), _LEAST_PROBABILITY)


def _threshold_slopes(score: ndarray, h: ndarray, k: ndarray, r: ndarray) -> ndarray:
    """The slope of the mean score in the share of the answers below each inner threshold of h."""
    other_answer = np.diff(ndtr((k - r * h[:, 1:-1]) / np.sqrt(1 - r**2)), axis=2)
    return np.sum(np.diff(score, axis=1) * other_answer, 2)


def _is_monotone(tables: ndarray) -> ndarray:
    def concordant(counts: ndarray) -> ndarray:
        return np.any(counts[:, 1:, 1:] * counts.cumsum(1).cumsum(2)[:, :-1, :-1], (1, 2))

    return ~(concordant(tables) & concordant(tables[:, ::-1]))
