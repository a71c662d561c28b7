"""Traits of a table with which a rightly solved network would still mislead."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.special import ndtri

from lbo.inputs.dependence import autocorrelations
from lbo.inputs.moments import column_means, ratio, standardised
from lbo.inputs.polychoric import ordinal_columns
from lbo.inputs.transforms import are_counts
from lbo.wording import listed

_listed = partial(listed, most=8)
# Below this, two columns' autocorrelation adds less than a fifth to their correlation's variance.
_NOTABLE_AUTOCORRELATION = 0.3
# A random walk of n steps has n·(1 − ρ) below this 99 times in 100 (Dickey and Fuller).
_UNIT_ROOT = 20.0
_STRONG_SKEW = 2.0
# The 90th percentile of the rows' totals over the 10th, from which on they look like depths.
_UNEQUAL_TOTALS = 2.0
# An eigenvalue of the correlations that only rounding keeps from zero: four digits are common.
_COLLINEAR = 1e-4
# An outlier lies this many deviations out, and has this share of its column's variance.
_WILD, _WILD_SHARE = 6.0, 0.3
_BLOCK = 512
_RANKS = ("spearman", "kendall")


class Caution(NamedTuple):
    """A `message` that names the remedy. `doubt` says why no edge can be vouched for, if so.

    `trait` is the same for all cautions of one kind, and `columns` are those that have it.
    """

    message: str
    doubt: str | None = None
    trait: str = ""
    columns: Sequence[str] = ()


def value_cautions(
    X: ndarray,
    names: Sequence[str],
    method: str = "pearson",
    estimates: str = "precision",
    collinear: bool = True,
) -> list[Caution]:
    """What the values suggest, for a model of this matrix on the input covariance `method`.

    Without `collinear`, the one check that compares every pair of columns is left out.
    """
    found = [_dependent_rows(X, names)]
    if method != "compositional":
        shares = _composition(X)
        shape = shares or _counts(X, method) or _skew(X, names, method)
        found += [shape or _outliers(X, names, method)]
        if estimates == "precision" and not shares:
            found += [_ties(X, method), collinearity(X, names) if collinear else None]
    return [caution for caution in found if caution]


def is_log_ratio(X: ndarray) -> bool:
    """Whether every row sums to zero, as centred log-ratios do."""
    return X.shape[1] >= 4 and bool((np.abs(X.sum(1)) <= 1e-4 * np.abs(X).sum(1)).all())


def collinearity(X: ndarray, names: Sequence[str]) -> Caution | None:
    """Columns that others determine. With few rows that shows only for copies."""
    complete = ~np.isnan(X).any(1)
    enough = complete.sum() >= 1.5 * X.shape[1] + 5
    Z = np.nan_to_num(standardised(X[complete] if enough else X))
    Z = ratio(Z, np.linalg.norm(Z, axis=0))
    groups = _dependent_sets(Z) if enough else _copies(Z)
    if not groups:
        return None
    described = [_listed([names[j] for j in group]) for group in groups]
    return Caution(
        f"Collinear columns, of which one is a copy or a sum of the others: "
        f"{listed([f'({text})' for text in described], 5)}. Their links are arithmetic, and "
        f"distort the rest. Set one of each group aside (--exclude {names[groups[0][-1]]}).",
        "some columns are collinear",
        "collinearity",
        [names[j] for j in np.unique(np.concatenate(groups))],
    )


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
    # Among many short columns, chance alone would bring two this close.
    if (n - 2) / 2 * math.log(2 * _COLLINEAR) + 2 * math.log(p) > math.log(0.01):
        return []
    pairs: list[ndarray] = []
    for start in range(0, p, _BLOCK):
        close = np.abs(Z[:, start : start + _BLOCK].T @ Z[:, start:]) > 1 - _COLLINEAR
        pairs.extend(np.argwhere(np.triu(close, 1)) + start)
    return pairs


def _dependent_rows(X: ndarray, names: Sequence[str]) -> Caution | None:
    """It takes two such columns to make a false edge."""
    n, p = X.shape
    rho = autocorrelations(X, 1)[0]
    notable = rho > max(-ndtri(0.05 / p) / math.sqrt(n), _NOTABLE_AUTOCORRELATION)
    if notable.sum() < 2:
        return None
    # A few of many columns look like walks in any short table that is sorted by group.
    walks = notable & ((n * (1 - rho) < _UNIT_ROOT) & (rho > 0.7) | (rho > 0.98))
    wandering = walks.sum() >= max(2, p / 4) or np.sum(walks & (rho > 0.95)) >= 2
    columns = [names[j] for j in np.flatnonzero(notable).tolist()]
    seen = f"{_listed(columns)} (autocorrelation {np.median(rho[notable]):.2f})"
    if not wandering:
        return Caution(
            f"The rows are dependent: each resembles the one before in {seen}. They hold less "
            "evidence than their number says, which only --alpha fdr allows for. For a time "
            "series, pass --transform difference. Rows that are sorted by group mix the groups' "
            "differences into the network: fit each group alone.",
            trait="autocorrelation",
            columns=columns,
        )
    positive = np.nanmin(X) > 0
    remedy = "log-returns for prices, or --transform difference" if positive else "difference"
    return Caution(
        f"The rows are dependent: they wander like price levels or trends in {seen}. Unrelated "
        f"series of that kind look strongly linked. Pass --transform {remedy}.",
        "the rows wander like price levels",
        "random walks",
        columns,
    )


def _composition(X: ndarray) -> Caution | None:
    if is_log_ratio(X):
        return Caution(
            "Every row sums to zero, as centred log-ratios do, which links every column with "
            "every other. Pass --covariance compositional.",
            "the rows sum to zero",
            "log-ratios",
        )
    totals = X.sum(1)
    if not (X.shape[1] >= 3 and (X >= 0).all() and np.ptp(totals) <= 0.005 * totals.mean()):
        return None
    if X.max() > 0 and np.isin(X, (0, X.max())).all():
        return None  # Indicators of one category, which are collinear and have no ratios.
    return Caution(
        f"Every row sums to {totals.mean():.4g}, so the columns are shares of a whole: one can "
        "rise only if others fall. Pass --transform clr.",
        "the columns are shares of a whole",
        "shares",
    )


def _counts(X: ndarray, method: str) -> Caution | None:
    """Whole numbers are also ages and answers, which are neither skewed nor of unequal depth."""
    if X.shape[1] < 3 or not are_counts(X) or ordinal_columns(X).mean() > 0.75:
        return None
    low, high = np.quantile(np.nansum(X, 1), [0.1, 0.9])
    unequal = X.shape[1] >= 4 and high > _UNEQUAL_TOTALS * low
    if not (unequal or (method not in _RANKS and np.median(_skewness(X)) > 1)):
        return None
    return Caution(
        f"The values look like raw counts, and the rows' totals run from {low:.0f} to {high:.0f} "
        "(10th to 90th percentile). Unequal depths link every column with every other: pass "
        "--transform clr. If the totals themselves matter, pass --transform log1p.",
        "the values are raw counts",
        "counts",
    )


def _skew(X: ndarray, names: Sequence[str], method: str) -> Caution | None:
    if method in _RANKS:
        return None
    skewness = _skewness(X)
    suspects = np.flatnonzero(np.abs(skewness) > _STRONG_SKEW)
    if not len(suspects):
        return None
    # One wild value also has a large third moment, but leaves the bulk symmetric.
    low, middle, high = np.nanquantile(X[:, suspects], [0.1, 0.5, 0.9], axis=0)
    lopsided = ratio(high + low - 2 * middle, high - low) * np.sign(skewness[suspects])
    chance = 2.5 / math.sqrt(len(X))
    skewed = suspects[(lopsided > 0.2 + chance) & ~ordinal_columns(X[:, suspects])]
    if len(skewed) < max(1, 0.05 * X.shape[1]):
        return None
    logarithm = ", or --transform log1p" if np.nanmin(X) >= 0 else ""
    columns = [names[j] for j in skewed]
    return Caution(
        f"Strongly skewed: {_listed(columns)}. A few rows decide their "
        "correlations, and a curved link can pass for an edge between others. Pass "
        f"--covariance spearman{logarithm}.",
        "some columns are strongly skewed",
        "skew",
        columns,
    )


def _outliers(X: ndarray, names: Sequence[str], method: str) -> Caution | None:
    """A value that is wild on its own, as after a stock's split, hides its column's edges."""
    if method != "pearson":
        return None
    squares = np.nan_to_num(standardised(X)) ** 2
    rows, largest = squares.argmax(0), squares.max(0)
    alone = largest > _WILD**2 * np.maximum(np.median(squares, 1)[rows], 1)
    wild = np.flatnonzero(alone & (largest > _WILD_SHARE * len(X)) & ~ordinal_columns(X))
    if not len(wild):
        return None
    columns = [names[j] for j in wild.tolist()]
    return Caution(
        f"One value makes up over {_WILD_SHARE:.0%} of the variance of {_listed(columns)}, which "
        "hides links. Correct it if it is an error or a code, or pass --covariance spearman.",
        trait="outliers",
        columns=columns,
    )


def _ties(X: ndarray, method: str) -> Caution | None:
    items = int(ordinal_columns(X).sum())
    if method == "polychoric" or items < 2:
        return None
    return Caution(
        f"{items} columns have only a few levels. If they are ratings, rounding weakens their "
        f"{method} correlations, and an indirect link can then pass for an edge. Pass "
        "--covariance polychoric.",
        "ordinal columns are taken at face value",
        "ratings",
    )


def _skewness(X: ndarray) -> ndarray:
    Z = standardised(X)
    return column_means(Z * Z * Z)
