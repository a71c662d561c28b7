"""Why a rule kept no edge, kept them all, or stopped at its grid's end, and what to do."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.special import stdtrit

from lbo.estimators.samples import Samples
from lbo.inputs.cautions import value_cautions
from lbo.inputs.dependence import variance_inflation
from lbo.inputs.moments import column_means, standardised
from lbo.inputs.polychoric import typical_reliability
from lbo.linalg.sparse import count_edges
from lbo.wording import Advice

_WHY_EMPTY = {
    "ebic": (
        "The EBIC charges more for an edge than a shrunken one gains, as it does where links are "
        "many and weak or rows are few. Try a smaller gamma."
    ),
    "cv": (
        "No penalty that was tried predicted the held-out rows better. Look for outliers, or for "
        "folds that differ because the rows are sorted."
    ),
    "stars": (
        "The first edges already came and went between subsamples, as they do among few "
        "variables. Try a larger instability."
    ),
    "learned": "The learned penalty exceeds every covariance. Try a number as alpha.",
}
# The rules that may find edges where this one found none.
_INSTEAD = {
    "ebic": ("fdr", "cv"),
    "cv": ("ebic",),
    "stars": ("fdr", "cv"),
    "fdr": ("cv",),
    "learned": ("cv",),
}
FEWER_VARIABLES = {"--top": "Fewer variables would help too (lbo fit: --top K)."}
# Rows that count for less than this share of their number are a cause worth naming.
_MOST_OF_THE_ROWS = 0.5
# From this many rows for each variable, they are not few.
_MANY_ROWS = 10
# The fourth moment of a standardised column, which is 3 for a Gaussian and 6 for a t with 6
# degrees of freedom.
_HEAVY_TAILS = 6.0
# Variances further apart than this make one penalty mean different things for different pairs.
_UNLIKE_VARIANCES = 1e3


class EmptyNetworkWarning(Advice):
    """The rule that chose the penalty kept no edge."""


def advice(
    rule: str,
    alpha: float | None,
    matrix: Any,
    samples: Samples,
    grid_end: str | None = None,
    usable: Collection[str] = (),
) -> Advice | None:
    """What to warn of, if anything. `grid_end` is "lower" or "upper" if alpha lies there.

    `usable` holds the rules that the estimator would accept for these samples.
    """
    chosen = f"The rule {rule!r}" if alpha is None else f"The chosen alpha, {alpha:.3g},"
    if matrix.shape[0] > 1 and not count_edges(matrix):
        cause, remedies = _why_empty(rule, samples, usable)
        return EmptyNetworkWarning(f"{chosen} keeps no edge. {cause}", remedies)
    return _at_an_extreme(rule, chosen, matrix, samples, grid_end)


def _at_an_extreme(
    rule: str, chosen: str, matrix: Any, samples: Samples, grid_end: str | None
) -> Advice | None:
    """For an alpha at an end of its grid, or for a complete graph."""
    p, edges = matrix.shape[0], count_edges(matrix)
    if grid_end == "upper":
        return Advice(
            f"{chosen} is the largest that was solved: the upper edge of the grid. "
            "Try larger values."
        )
    complete = p > 2 and edges == p * (p - 1) // 2
    if not (complete or grid_end):
        return None
    if sparse.issparse(matrix) and not complete:
        return Advice(
            f"{chosen} is the smallest that was solved. Among very many variables, the search "
            "stops where solves become slow. To go lower, pass a number, or a list as alphas."
        )
    # The sparse path may hold only some of the columns, which the names would not match.
    X = samples.X
    if X is not None and X.shape[1] == p:
        for caution in value_cautions(X, samples.names, samples.method, tested=rule == "fdr"):
            if caution.trait in ("collinearity", "log-ratios", "shares"):
                return None if rule == "fdr" else caution  # The tests have warned of it.
    if grid_end:
        remedy = unlike_units(samples.variances) or "The data may need less of a penalty, or none."
        full = " Every pair is an edge." if complete else ""
        return Advice(
            f"{chosen} is the smallest that was solved: the lower edge of the grid.{full} {remedy}"
        )
    if rule == "fdr":
        return Advice(
            f"{chosen} makes every pair an edge. That points to a cause common to all the "
            "variables, such as a factor or a mix of groups. Read the edges by strength.",
            {"--model lowrank": "Or try a low-rank model (lbo fit: --model lowrank)."},
        )
    remedy = "To learn which links are direct, fit a precision with alpha 'fdr'."
    return Advice(
        f"{chosen} makes every pair an edge. Prediction favours weak edges, and so does a cause "
        "common to all the variables.",
        {"--alpha fdr": remedy},
    )


def unlike_units(variances: ndarray) -> str | None:
    """The advice to standardise, if the variances call for it."""
    if variances.max() < _UNLIKE_VARIANCES * variances.min():
        return None
    return (
        f"The variances run from {variances.min():.2g} to {variances.max():.2g}, which no one "
        "penalty suits. Pass standardize=True (lbo fit: leave --no-standardize out)."
    )


def chance_correlation(n: float, p: int, level: float = 0.05) -> float:
    """What no correlation among p independent Gaussians exceeds, with probability 1 − level."""
    freedom = max(n - 2, 1)
    quantile = -stdtrit(freedom, level / max(p * (p - 1), 2))
    return float(quantile / math.sqrt(freedom + quantile**2))


def _why_empty(rule: str, samples: Samples, usable: Collection[str]) -> tuple[str, dict[str, str]]:
    """The cause, and the remedies."""
    if samples.n is not None:
        n = float(samples.counts.max())
        chance = chance_correlation(n, len(samples.S))
        if samples.strongest_evidence(chance) <= chance:
            return (
                f"No correlation exceeds what chance gives in {n:.0f} rows ({chance:.2f}), so the "
                "variables may be independent. Weaker links need more rows."
            ), FEWER_VARIABLES
    cause, remedies = _why_none_passes(samples) if rule == "fdr" else (_WHY_EMPTY[rule], {})
    if others := [repr(other) for other in _INSTEAD[rule] if other in usable]:
        unassured = ", which promises nothing about them" if rule == "fdr" else ""
        instead = f"For more edges, choose alpha by {' or '.join(others)}{unassured}."
        cause = f"{cause} {instead}"
    return cause, remedies


def _why_none_passes(samples: Samples) -> tuple[str, dict[str, str]]:
    """Some correlation is larger than so many independent Gaussian rows would give by chance."""
    X, n, p = samples.X, samples.n, len(samples.S)
    assert n is not None
    rows = float(np.median(samples.counts))
    if X is not None:
        if weakness := _weakness_of_rows(X, samples.method):
            return f"{weakness}, and can correlate by chance: the variables may be independent.", {}
        if rows < _MOST_OF_THE_ROWS * n:
            return f"Weights or missing values leave a pair about {rows:.0f} of the {n} rows.", {}
    if rows < _MANY_ROWS * p:
        return "The rows are too few to tell which of the links are direct.", FEWER_VARIABLES
    return "Some variables correlate, but no single link stands out given the others.", {}


def _weakness_of_rows(X: ndarray, method: str) -> str | None:
    """What makes the tests count the rows for much less than their number, if anything."""
    if np.median(variance_inflation(X)) > 1 / _MOST_OF_THE_ROWS:
        return "Rows that resemble one another hold little evidence"
    if method == "polychoric" and typical_reliability(X) ** 2 < _MOST_OF_THE_ROWS:
        return "Rare or coarse answers hold little evidence"
    if method == "pearson" and np.median(column_means(standardised(X) ** 4)) > _HEAVY_TAILS:
        return "Values with such heavy tails hold little evidence"
    return None
