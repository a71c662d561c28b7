"""Why a rule kept no edge, kept them all, or stopped at its grid's end, and what to do."""

import math
from collections.abc import Collection
from typing import Any

from scipy import sparse
from scipy.special import stdtrit

from lbo.estimators.samples import Samples
from lbo.inputs.cautions import collinearity
from lbo.linalg.sparse import count_edges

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
    "fdr": (
        "The rows are too few to tell which of the links are direct. Raise fdr, or keep fewer "
        "variables (lbo fit: --top K). Other rules keep more edges, without a promise."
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
_FULL = {
    "fdr": "That points to a cause common to all the variables, such as a factor or a mix of "
    "groups. Read the edges by strength, or try a low-rank model (lbo fit: --model lowrank).",
    None: "Prediction favours weak edges, and so does a cause common to all the variables. To "
    "learn which links are direct, fit a precision with alpha 'fdr'.",
}
# Variances further apart than this make one penalty mean different things for different pairs.
_UNLIKE_VARIANCES = 1e3


class EmptyNetworkWarning(UserWarning):
    """The rule that chose the penalty kept no edge."""


def advice(
    rule: str,
    alpha: float | None,
    matrix: Any,
    samples: Samples,
    grid_end: str | None = None,
    usable: Collection[str] = (),
) -> UserWarning | None:
    """What to warn of, if anything. `grid_end` is "lower" or "upper" if alpha lies there.

    `usable` holds the rules that the estimator would accept for these samples.
    """
    chosen = f"The rule {rule!r}" if alpha is None else f"The chosen alpha, {alpha:.3g},"
    if matrix.shape[0] > 1 and not count_edges(matrix):
        return EmptyNetworkWarning(f"{chosen} keeps no edge. {_why_empty(rule, samples, usable)}")
    message = _at_an_extreme(rule, chosen, matrix, samples, grid_end)
    return None if message is None else UserWarning(message)


def _at_an_extreme(
    rule: str, chosen: str, matrix: Any, samples: Samples, grid_end: str | None
) -> str | None:
    """The message for an alpha at an end of its grid, or for a complete graph."""
    p, edges = matrix.shape[0], count_edges(matrix)
    if grid_end == "upper":
        return (
            f"{chosen} is the largest that was solved: the upper edge of the grid. "
            "Try larger values."
        )
    complete = p > 2 and edges == p * (p - 1) // 2
    if not (complete or grid_end):
        return None
    if sparse.issparse(matrix) and not complete:
        return (
            f"{chosen} is the smallest that was solved. Among very many variables, the search "
            "stops where solves become slow. To go lower, pass a number, or a list as alphas."
        )
    # The sparse path may hold only some of the columns, which the names would not match.
    X = samples.X
    if X is not None and X.shape[1] == p and (collinear := collinearity(X, samples.names)):
        return collinear.message
    if grid_end:
        remedy = unlike_units(samples) or "The data may need less of a penalty, or none."
        full = " Every pair is an edge." if complete else ""
        return (
            f"{chosen} is the smallest that was solved: the lower edge of the grid.{full} {remedy}"
        )
    remedy = _FULL.get(rule, _FULL[None])
    if sparse.issparse(matrix):
        remedy += " That needs sparse=False (lbo fit: leave --sparse out)."
    return f"{chosen} makes every pair an edge. {remedy}"


def unlike_units(samples: Samples) -> str | None:
    """The advice to standardise, if the variances call for it."""
    variances = samples.variances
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


def _why_empty(rule: str, samples: Samples, usable: Collection[str]) -> str:
    cause = _WHY_EMPTY[rule]
    if others := [repr(other) for other in _INSTEAD[rule] if other in usable]:
        cause += f" Or choose alpha by {' or '.join(others)}."
    if samples.n is None:
        return cause
    n = float(samples.counts.max())
    chance = chance_correlation(n, len(samples.S))
    if samples.strongest_evidence(chance) > chance:
        return cause
    return (
        f"No correlation exceeds what chance gives in {n:.0f} rows ({chance:.2f}), so the "
        "variables may be independent. Weaker links need more rows, or fewer variables."
    )
