"""Correlations of the Gaussian variables that are taken to lie behind ordinal answers.

Two items get the ρ of greatest likelihood at their thresholds. An item and a continuous column get
their Pearson correlation, divided by the item's own correlation with its Gaussian variable.
"""

import numpy as np
from numpy import ndarray

from lbo.inputs.cross_tables import LARGEST_CORRELATION, CrossTables, Items
from lbo.inputs.moments import pairwise_correlation

# With more levels than a scale from 0 to 10 has, rounding hardly weakens a correlation.
MOST_LEVELS = 11
# A short column has few values whatever it measures, so the levels must repeat.
_ROWS_PER_LEVEL = 3
# Rounding alone makes ties of a few rows.
FEWEST_TIED = 6


def ordinal_columns(X: ndarray) -> ndarray:
    """A mask of the columns that have a few values, each of them many times."""
    steps = np.diff(np.sort(X, axis=0), axis=0)
    levels, seen = 1 + (steps > 0).sum(0), (~np.isnan(X)).sum(0)
    return (levels > 1) & (levels <= np.minimum(MOST_LEVELS, seen / _ROWS_PER_LEVEL))


def typical_reliability(X: ndarray, weights: ndarray | None = None) -> float:
    """The median share of its Gaussian variable's variance that a column shows."""
    is_item, attenuations = ordinal_columns(X), np.ones(X.shape[1])
    attenuations[is_item] = Items(X[:, is_item], weights).attenuations
    return float(np.median(attenuations**2))


class Polychoric:
    """The correlations of a table with items, and what they were estimated from.

    Attributes
    ----------
    R : array of shape (p, p)
        Polychoric between items, Pearson between the other columns, and polyserial across.
    answers : array of shape (n, p)
        The table, with each item's values replaced by the numbers of its levels.
    answers_R : array of shape (p, p)
        Their Pearson correlations.
    attenuation : array of shape (p,)
        Each column's correlation with its Gaussian variable.
    item_pairs : two arrays
        The columns that each of `tables` is of.
    """

    def __init__(
        self, X: ndarray, weights: ndarray | None = None, start: ndarray | None = None
    ) -> None:
        """`start` is a guess at R, which saves most of the search if it is close."""
        self.is_item = ordinal_columns(X)
        columns = np.flatnonzero(self.is_item)
        self.items = Items(X[:, columns], weights)
        self.tables = CrossTables(self.items, weights)
        self.answers = X.copy()
        self.answers[:, columns] = np.where(np.isnan(X[:, columns]), np.nan, self.items.codes.T)
        self.answers_R = pairwise_correlation(self.answers, False, weights)
        self.attenuation = np.ones(X.shape[1])
        self.attenuation[columns] = self.items.attenuations

        R = self.answers_R / np.outer(self.attenuation, self.attenuation)
        self.R = np.clip(R, -LARGEST_CORRELATION, LARGEST_CORRELATION)
        np.fill_diagonal(self.R, 1)
        self.item_pairs = i, j = columns[self.tables.first], columns[self.tables.second]
        start = self.R if start is None else start
        for pairs in self.tables.batches():
            rho = self.tables.most_likely(pairs, start[i[pairs], j[pairs]])
            self.R[i[pairs], j[pairs]] = self.R[j[pairs], i[pairs]] = rho
