"""Whether a pair's partial correlation differs between groups.

Every group estimates it given the same other variables. Groups that share a network then estimate
the same number, even if the search for neighbours has missed some.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.special import stdtr, stdtrit

from lbo.estimators.inference.edges import evidence_of
from lbo.estimators.inference.errors import LARGEST, Evidence
from lbo.estimators.inference.neighbourhoods import Neighbours, find_neighbours
from lbo.estimators.inference.ordinal import OrdinalEvidence
from lbo.estimators.inference.procedure import PairTests, neighbourhood_tests
from lbo.estimators.samples import Samples
from lbo.inputs.dependence import autocorrelations
from lbo.inputs.moments import standardised

# Fisher's z of n rows has an excess kurtosis of 2/n, as a t of 3n degrees of freedom has. A normal
# tail would give a group of 20 rows twice its share of false differences.
_FREEDOM_OF_A_ROW = 3
# Spells are sought over so many lags. They count if the sizes' mean autocorrelation exceeds a
# Gaussian series' by this much, and by so many standard errors of a single column's.
_SPELL_LAGS, _LEAST_SPELL, _SPELL_ERRORS = 10, 0.02, 3.0


class Contrasts(NamedTuple):
    """For each pair, the two groups that are most clearly apart, and the test of all being equal.

    `low` and `high` bound the `first` group's partial correlation less the `second`'s. These
    and `p_value` are NaN for a pair of which fewer than two groups have an estimate.
    """

    first: ndarray
    second: ndarray
    low: ndarray
    high: ndarray
    p_value: ndarray


def estimates_by_group(parts: Sequence[Samples], i: ndarray, j: ndarray) -> list[PairTests]:
    """Each pair (i[k], j[k]) in each group, given its neighbours in any group."""
    evidence, own = zip(*(evidence_of(part).with_neighbours() for part in parts), strict=True)
    has_few_rows = any(neighbours is not None for neighbours in own)
    given = _shared_neighbours(evidence, own, i, j) if has_few_rows else None
    return [each.test_pairs(given, i, j, may_miss=False) for each in evidence]


def _shared_neighbours(
    evidence: Sequence[Evidence | OrdinalEvidence],
    own: Sequence[Neighbours | None],
    i: ndarray,
    j: ndarray,
) -> Neighbours:
    """Each group's, and those of all the rows together, which show links too weak for any one."""
    rows = [each.marginal_errors() ** -2 for each in evidence]
    pooled = np.average([each.R for each in evidence], 0, [np.median(count) for count in rows])
    union = find_neighbours(pooled, sum(rows))
    for each, count, found in zip(evidence, rows, own, strict=True):
        start = find_neighbours(each.R, count) if found is None else found
        union = union + neighbourhood_tests(each.test_pairs, start, i, j)[1]
    # A hub's own search misses many of the leaves that find it.
    return Neighbours(union + union.T)


def contrasts(groups: Sequence[PairTests], level: float = 0.95) -> Contrasts:
    """Test on Fisher's scale, with Bonferroni's allowance for the choice of two groups of many.

    The interval is Zou's (2007): each end combines the ends of the two groups' own intervals.
    """
    z = np.arctanh(np.clip([tests.estimate for tests in groups], -LARGEST, LARGEST))
    # Of two errors, the smaller is meant for the distance to zero, and not to another group.
    errors = np.array([np.atleast_2d(tests.error).max(0) for tests in groups])
    two, choices = _most_apart(z, errors), math.comb(len(groups), 2)
    z, errors = np.take_along_axis(z, two, 0), np.take_along_axis(errors, two, 0)
    errors[np.isinf(errors)] = np.nan
    variance = np.sum(errors**2, 0)
    # Satterthwaite's rule. An estimate is worth about as many rows as its variance's reciprocal.
    freedom = _FREEDOM_OF_A_ROW * variance**2 / np.sum(errors**6, 0)
    p_value = np.minimum(2 * choices * stdtr(freedom, -np.abs(z[0] - z[1]) / np.sqrt(variance)), 1)
    reach = -stdtrit(freedom, (1 - level) / (2 * choices)) * errors
    estimates = np.tanh(z)
    below, above = estimates - np.tanh(z - reach), np.tanh(z + reach) - estimates
    difference = estimates[0] - estimates[1]
    low, high = difference - np.hypot(below[0], above[1]), difference + np.hypot(above[0], below[1])
    return Contrasts(two[0], two[1], low, high, p_value)


def _most_apart(z: ndarray, errors: ndarray) -> ndarray:
    """For each pair, the two groups with the most standard errors between them, in their order."""
    two, largest = np.tile([[0], [1]], z.shape[1]), np.zeros(z.shape[1])
    for a, b in itertools.combinations(range(len(z)), 2):
        distance = np.abs(z[a] - z[b]) / np.hypot(errors[a], errors[b])
        further = distance > largest
        two[:, further], largest[further] = [[a], [b]], distance[further]
    return two


def has_spells(X: ndarray) -> bool:
    """Whether large values follow one another more than the values' own autocorrelation explains.

    A group of a few hundred such rows holds too few spells to show how far its links can move.
    """
    lags = max(min(_SPELL_LAGS, len(X) // 4), 1)
    excess = autocorrelations(np.abs(standardised(X)), lags) - autocorrelations(X, lags) ** 2
    return bool(excess.mean() > max(_LEAST_SPELL, _SPELL_ERRORS / math.sqrt(lags * len(X))))
