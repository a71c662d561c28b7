"""The correlations of the amounts behind log-ratios, if the network among them is sparse.

The logarithms of the amounts are z = x + c·1, where x holds the log-ratios and c is not seen. For
a precision Θ and w = Θ·1, c given x is normal with the mean −wᵀx/wᵀ1 and the variance 1/wᵀ1. So w
gives the covariance of z, and regressions of z on the neighbours give w: this is the EM algorithm.
In 1, a column that is no part has a zero.
"""

import math

import numpy as np
from numpy import ndarray

from lbo.estimators.inference.errors import Evidence
from lbo.estimators.inference.neighbourhoods import Neighbours, find_neighbours
from lbo.estimators.inference.regressions import residual_weights
from lbo.estimators.samples import Samples
from lbo.inputs import moments
from lbo.inputs.compositions import LogRatios, zero_shares

_MOST_SEARCHES, _MOST_STEPS = 4, 40
# The steps end when they move w by less than this many of its standard errors.
_SETTLED = 0.03
# The search counts only this share of the rows. Otherwise the errors of a w that has not settled
# would pass for neighbours, and then confirm themselves.
_SHARE_SEARCHED = 0.5
# The total is known only from the pairs that are unrelated. The tests missed their level where
# more than this share of the pairs had an edge, or a correlation beyond the size that follows.
_MOST_LINKED, _MOST_RELATED, _RELATED = 0.2, 0.3, 0.3
# They also missed it where two parts were zero in this share of the samples, unless there were
# fewer edges for each part than this.
_SOME_ZEROS, _SOME_EDGES = 0.015, 0.2
_USUAL_RATE = 0.1


def log_ratio_evidence(samples: Samples) -> Evidence:
    """For a table whose input covariance is "compositional"."""
    weights, (values, parts, _) = samples.weights, LogRatios.of(samples.rows("Testing edges"))
    S = moments.pearson(values, False, weights)
    # Finding the total adds noise to each entry, the less the more parts there are.
    counts = samples.counts / (1 + 3 / parts.sum())
    w = _sums_of_precision(S, parts, counts)
    scores = moments.standardised(values - np.outer(np.nan_to_num(values) @ w, parts) / (w @ parts))
    R = moments.unit_diagonal(_of_amounts(S, parts, w))
    # A wrong w shifts a partial correlation by about one over the number of parts.
    return Evidence(R, counts, scores, "compositional", weights, least_bias=1 / parts.sum())


def doubt_of_log_ratios(samples: Samples, q_values: ndarray) -> str | None:
    """What speaks against the tests only where the parts turn out to be linked."""
    if samples.X is None or samples.method != "compositional":
        return None
    pairs = np.triu_indices(len(samples.S), 1)
    is_edge = q_values[pairs] <= _USUAL_RATE
    if is_edge.mean() > _MOST_LINKED or _share_related(samples) > _MOST_RELATED:
        return "too many of the parts are related for their ratios to show which"
    values, parts, _ = LogRatios.of(samples.X)
    has_low_counts = np.sum(zero_shares(values[:, parts]) >= _SOME_ZEROS) >= 2
    if has_low_counts and is_edge.sum() >= _SOME_EDGES * len(parts):
        return "the noise of low counts can let an indirect link pass for an edge"
    return None


def doubt_of_log_ratio_intervals(samples: Samples) -> str | None:
    """A link's size is shifted by less than it takes to make a false one."""
    if samples.method == "compositional" and _share_related(samples) > _MOST_RELATED / 2:
        return "so many of the parts are related that their ratios may misstate a link's size"
    return None


def _share_related(samples: Samples) -> float:
    pairs = np.triu_indices(len(samples.S), 1)
    sizes = np.abs(moments.unit_diagonal(samples.S)[pairs])
    return float(np.mean(sizes > np.maximum(_RELATED, 2 / np.sqrt(samples.counts[pairs]))))


def _sums_of_precision(S: ndarray, parts: ndarray, counts: ndarray) -> ndarray:
    """w, starting from amounts that are independent."""
    w, neighbours = moments.ratio(1.0 * parts, np.diag(S)), None
    for _ in range(_MOST_SEARCHES):
        R = moments.unit_diagonal(_of_amounts(S, parts, w))
        found = find_neighbours(R, _SHARE_SEARCHED * counts)
        before, neighbours = neighbours, found + found.T
        if before is not None and not (before != neighbours).nnz:
            break
        w = _settled(S, parts, w, neighbours, _SETTLED / math.sqrt(counts.max()))
    return w


def _settled(S: ndarray, parts: ndarray, w: ndarray, given: Neighbours, tol: float) -> ndarray:
    for _ in range(_MOST_STEPS):
        amounts = _of_amounts(S, parts, w)
        unit = residual_weights(moments.unit_diagonal(amounts), given)
        unit /= np.sqrt(np.diag(amounts))[:, None]
        old, new = w, (parts @ unit) * np.diag(unit)
        if not new @ parts > 0:
            break  # Separate regressions need not make a definite Θ.
        w = new
        # The precision is that of the log-ratios plus wwᵀ/wᵀ1.
        change = (w / math.sqrt(w @ parts) - old / math.sqrt(old @ parts)) / np.diag(unit)
        if np.abs(change).max() < tol:
            break
    return w


def _of_amounts(S: ndarray, parts: ndarray, w: ndarray) -> ndarray:
    """The covariance of z, from S, which is that of the log-ratios."""
    slopes = -w / (w @ parts)
    with_level = S @ slopes
    level = slopes @ with_level + 1 / (w @ parts)
    cross = np.outer(with_level, parts)
    return S + cross + cross.T + level * np.outer(parts, parts)
