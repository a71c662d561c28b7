"""Traits of a table with which a rightly solved network would still mislead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from numpy import ndarray
from scipy.special import ndtri

from lbo.inputs import compositions
from lbo.inputs.collinear import collinear_sets
from lbo.inputs.dependence import autocorrelations
from lbo.inputs.moments import column_means, ratio, standardised
from lbo.inputs.polychoric import FEWEST_TIED, ordinal_columns
from lbo.inputs.transforms import are_counts
from lbo.wording import Advice, counted, exclude_flags, listed

_listed = partial(listed, most=8)
# Below this, two columns' autocorrelation adds less than a fifth to their correlation's variance.
_NOTABLE_AUTOCORRELATION = 0.3
# Four in five random walks of m steps have m·(1 − ρ) below this. A long series is taken at about
# so many steps, between which a smooth but stationary one has lost its memory.
_UNIT_ROOT, _STEPS = 12.0, 40
_STRONG_SKEW = 2.0
# The 90th percentile of the rows' totals over the 10th, from which on they look like depths.
_UNEQUAL_TOTALS = 2.0
# An outlier lies this many deviations out, and has this share of its column's variance.
_WILD, _WILD_SHARE = 6.0, 0.3
# At most this share of the rows are set aside as wild.
_MOST_WILD_ROWS = 0.1
# One value in this share of the rows weakens a correlation by a few hundredths of itself.
_HEAVY_TIE = 0.25
# Two parts that are zero in this share of the samples made the tests link independent parts.
_MANY_ZEROS = 0.1
# With fewer parts than this, the unknown total made them miss their level.
_FEWEST_PARTS_TESTED = 20
_MOST_EXCLUDED = 20
_RANKS = ("spearman", "kendall")


@dataclass(eq=False)
class Caution(Advice):
    """`doubt` says why no edge can be vouched for, if so. `columns` are those with the trait."""

    doubt: str | None = None
    columns: Sequence[str] = ()


def value_cautions(
    X: ndarray,
    names: Sequence[str],
    method: str = "pearson",
    estimates: str = "precision",
    collinear: bool = True,
    tested: bool = True,
) -> list[Caution]:
    """What the values suggest, for a model of this matrix on the input covariance `method`.

    Without `collinear`, the check that compares every pair of columns is left out. `tested` says
    that tests choose the edges, which allow for some traits and are misled by others.
    """
    if method == "compositional":
        values, is_part, _ = compositions.LogRatios.of(X)
        found = _of_log_ratios(values, is_part, names, tested)
        compared = np.exp(values[:, is_part] - values[:, is_part].max(1, keepdims=True))
    elif log_ratios := _log_ratios(X, names):
        found, compared = [log_ratios], None
    elif (is_part := _share_columns(X)).any():
        found, compared = [_shares(X, is_part, names)], _at_unequal_totals(X[:, is_part])
    else:
        # The tests of polychoric correlations use only the order of each column's values.
        by_rank = method in _RANKS or (tested and method == "polychoric")
        shape = _counts(X, by_rank) or (None if by_rank else _skew(X, names))
        shape = shape or _outliers(X, names, method)
        ties = _ties(X, names, method, tested) if estimates == "precision" else None
        # Ranks would keep the ties.
        found = [shape.without({"--covariance"}) if shape and ties else shape, ties]
        compared, is_part = _without_wild_rows(X) if method in _RANKS else X, ~is_part
    if estimates == "precision" and collinear and compared is not None:
        found += [collinearity(compared, list(compress(names, is_part)))]
    return [caution for caution in (_dependent_rows(X, names, tested), *found) if caution]


def collinearity(X: ndarray, names: Sequence[str]) -> Caution | None:
    """Columns that others determine."""
    if not (groups := collinear_sets(X)):
        return None
    described = [f"({_listed([names[j] for j in group])})" for group in groups]
    last = list(dict.fromkeys(names[group[-1]] for group in groups))
    return Caution(
        "Collinear columns, of which one is a copy or a sum of the others: "
        f"{listed(described, 5)}. Their links are arithmetic, and distort the rest.",
        setting_aside("one of each group", last),
        "collinearity",
        "some columns are collinear",
        [names[j] for j in np.unique(np.concatenate(groups))],
    )


def _without_wild_rows(X: ndarray) -> ndarray:
    """A row that makes up all of two columns' variance makes them look like copies."""
    low, middle, high = np.nanquantile(X, [0.25, 0.5, 0.75], axis=0)
    sizes = np.fmax.reduce(ratio(np.abs(X - middle), high - low) * (high > low), 1)
    return X[sizes <= max(np.quantile(sizes, 1 - _MOST_WILD_ROWS), _WILD)]


def setting_aside(what: str, names: Sequence[str]) -> dict[str, str]:
    """The remedy of excluding these columns."""
    flags = " ".join(exclude_flags(names[:_MOST_EXCLUDED]))
    more = f", and {len(names) - _MOST_EXCLUDED} more" if len(names) > _MOST_EXCLUDED else ""
    return {flags: f"Set {what} aside ({flags}{more})."}


def _dependent_rows(X: ndarray, names: Sequence[str], tested: bool) -> Caution | None:
    """It takes two such columns to make a false edge."""
    n, p = X.shape
    rho = autocorrelations(X, 1)[0]
    notable = rho > max(-ndtri(0.05 / p) / math.sqrt(n), _NOTABLE_AUTOCORRELATION)
    if notable.sum() < 2:
        return None
    lag = max(n // _STEPS, 1)
    later = autocorrelations(X[:, notable], lag)[-1]
    walks = (n / lag * (1 - later) < _UNIT_ROOT) & (later > 0.7)
    # A few of many columns look like walks in any short table that is sorted by group.
    wandering = walks.sum() >= max(2, p / 4) or np.sum(walks & (rho[notable] > 0.95)) >= 2
    columns = list(compress(names, notable))
    seen = f"{_listed(columns)} (autocorrelation {np.median(rho[notable]):.2f})"
    if not wandering:
        remedies = (
            {} if tested else {"--alpha fdr": "Only a precision with --alpha fdr allows for that."}
        )
        remedies["--group"] = (
            "If they are sorted by group, the network mixes in the groups' differences: pass "
            "--group COLUMN."
        )
        return Caution(
            f"The rows are dependent: each resembles the one before in {seen}. They hold less "
            f"evidence than their number says{', which the tests allow for' if tested else ''}.",
            remedies,
            "autocorrelation",
            columns=columns,
        )
    remedies = {"--transform difference": "Pass --transform difference."}
    if np.nanmin(X) > 0:
        remedies["--transform log-returns"] = "For prices, pass --transform log-returns."
    return Caution(
        f"The rows are dependent: they wander like price levels or trends in {seen}. Unrelated "
        "series of that kind look strongly linked.",
        remedies,
        "random walks",
        "the rows wander like price levels",
        columns,
    )


def _log_ratios(X: ndarray, names: Sequence[str]) -> Caution | None:
    if (parts := compositions.log_ratio_columns(X)).any():
        sign = f"Every row sums to zero{_apart_from(names, parts)}, as centred log-ratios do"
        doubt = "the rows sum to zero"
    elif (X < 0).any() and compositions.steadiest_sum(X) is not None:
        sign = "A sum of all the columns hardly varies, as for log-ratios that were then rescaled"
        doubt = "the columns have a nearly constant sum"
    else:
        return None
    return Caution(
        f"{sign}, which links every column with every other.",
        {"--covariance compositional": "Pass --covariance compositional."},
        "log-ratios",
        doubt,
    )


def _share_columns(X: ndarray) -> ndarray:
    """A mask of the columns that are shares of a whole."""
    if not (parts := compositions.constant_sum_columns(X)).any():
        parts = ~parts  # They may be too few for that search, or too coarsely rounded.
    shares, totals = X[:, parts], X[:, parts].sum(1)
    is_whole = parts.sum() >= 3 and (shares >= 0).all() and np.ptp(totals) <= 0.005 * totals.mean()
    # Indicators of one category are collinear, and have no ratios.
    return parts & (is_whole and not np.isin(shares, (0, shares.max())).all())


def _shares(X: ndarray, parts: ndarray, names: Sequence[str]) -> Caution:
    return Caution(
        f"Every row sums to {X[:, parts].sum(1).mean():.4g}{_apart_from(names, parts)}, so the "
        "columns are shares of a whole: one can rise only if others fall.",
        {"--transform clr": "Pass --transform clr."},
        "shares",
        "the columns are shares of a whole",
    )


def _apart_from(names: Sequence[str], parts: ndarray) -> str:
    return "" if parts.all() else f" without {_listed(list(compress(names, ~parts)))}"


def _at_unequal_totals(shares: ndarray) -> ndarray:
    """Each row times a number of its own, which keeps copies and sums but not the fixed total."""
    spread = np.median(ratio(shares.std(0), shares.mean(0)))
    return shares * np.random.default_rng(0).normal(1, spread, (len(shares), 1))


def _of_log_ratios(
    values: ndarray, parts: ndarray, names: Sequence[str], tested: bool
) -> list[Caution | None]:
    """The other columns cannot have a covariance of their own beside the parts."""
    found = [_zeros(values[:, parts], list(compress(names, parts)))]
    if tested and parts.sum() < _FEWEST_PARTS_TESTED:
        finding = (
            f"There are only {parts.sum()} parts. Their ratios are too few to tell a link between "
            "two of them from a change in all the others."
        )
        found += [Caution(finding, trait="few parts", doubt="the whole has too few parts")]
    if not parts.all():
        X, others = values[:, ~parts], list(compress(names, ~parts))
        for caution in filter(None, (_skew(X, others), _ties(X, others, "pearson", tested))):
            found += [replace(caution, remedies=setting_aside("those", caution.columns))]
    return found


def _zeros(ratios: ndarray, names: Sequence[str]) -> Caution | None:
    shares = compositions.zero_shares(ratios)
    rare = [names[j] for j in np.argsort(-shares, kind="stable") if shares[j] >= _MANY_ZEROS]
    if len(rare) < 2:
        return None
    return Caution(
        f"{len(rare)} of the {len(names)} parts are often zero, in up to {shares.max():.0%} of the "
        f"samples: {_listed(rare)}. The log-ratio of a zero follows its sample's depth, so rare "
        "parts look linked.",
        {"--exclude": "Merge them into larger groups, or set them aside (--exclude NAME)."},
        "zeros",
        "many of the counts are zero",
        rare,
    )


def _counts(X: ndarray, by_rank: bool) -> Caution | None:
    """Whole numbers are also ages and answers, which are neither skewed nor of unequal depth."""
    if X.shape[1] < 3 or not are_counts(X):
        return None
    # A scale has a top, which many reach. The largest count stands alone.
    has_top = np.sum(np.fmax.reduce(X) == X, 0) >= FEWEST_TIED
    if np.mean(ordinal_columns(X) | has_top) > 0.75:
        return None
    low, high = np.quantile(np.nansum(X, 1), [0.1, 0.9])
    unequal = X.shape[1] >= 4 and high > _UNEQUAL_TOTALS * low
    if not (unequal or (not by_rank and np.median(_skewness(X)) > 1)):
        return None
    return Caution(
        f"The values look like raw counts, and the rows' totals run from {low:.0f} to {high:.0f} "
        "(10th to 90th percentile). Unequal depths link every column with every other.",
        {
            "--transform clr": "Pass --transform clr.",
            "--transform log1p": "If the totals themselves matter, pass --transform log1p.",
        },
        "counts",
        "the values are raw counts",
    )


def _skew(X: ndarray, names: Sequence[str]) -> Caution | None:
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
    remedies = {"--covariance spearman": "Pass --covariance spearman."}
    if np.nanmin(X) >= 0:
        remedies["--transform log1p"] = "For their logarithms, pass --transform log1p."
    columns = [names[j] for j in skewed]
    return Caution(
        f"Strongly skewed: {_listed(columns)}. A few rows decide their correlations, and a curved "
        "link can pass for an edge between others.",
        remedies,
        "skew",
        "some columns are strongly skewed",
        columns,
    )


def _outliers(X: ndarray, names: Sequence[str], method: str) -> Caution | None:
    """A value that is wild on its own, as after a stock's split, hides its column's edges."""
    if method != "pearson":
        return None
    squares = np.nan_to_num(standardised(X)) ** 2
    rows, largest = squares.argmax(0), squares.max(0)
    alone = largest > _WILD**2 * np.maximum(np.median(squares, 1)[rows], 1)
    wild = np.flatnonzero(alone & (largest > _WILD_SHARE * len(X)))
    wild = wild[~ordinal_columns(X[:, wild])]
    if not len(wild):
        return None
    columns = [names[j] for j in wild.tolist()]
    return Caution(
        f"One value makes up over {_WILD_SHARE:.0%} of the variance of {_listed(columns)}, which "
        "hides links. Correct it if it is an error or a code.",
        {"--covariance spearman": "If it is none, pass --covariance spearman."},
        "outliers",
        columns=columns,
    )


def _ties(X: ndarray, names: Sequence[str], method: str, tested: bool) -> Caution | None:
    """The tests are sharp enough to be misled by a single item, or by one heavy tie."""
    if method == "polychoric":
        return None
    is_tied = ordinal_columns(X) | (tested and _has_heavy_tie(X))
    if len(items := list(compress(names, is_tied))) < (1 if tested else 2):
        return None
    return Caution(
        f"{counted(len(items), 'column has', 'columns have')} only a few levels, or one value in "
        f"many rows: {_listed(items)}. Such ties weaken {method} correlations, and an indirect "
        "link can then pass for an edge.",
        {"--covariance polychoric": "Pass --covariance polychoric."},
        "ratings",
        "ratings or ties are taken at face value",
        items,
    )


def _has_heavy_tie(X: ndarray) -> ndarray:
    rows = np.median(np.sum(~np.isnan(X), 0))
    ordered, reach = np.sort(X, axis=0), max(math.ceil(_HEAVY_TIE * rows), FEWEST_TIED)
    return np.any(ordered[reach:] == ordered[:-reach], 0)


def _skewness(X: ndarray) -> ndarray:
    Z = standardised(X)
    return column_means(Z * Z * Z)
