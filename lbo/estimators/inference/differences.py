"""Whether a pair's partial correlation differs between groups.

Every group estimates it given the same other variables. Groups that share a network then estimate
the same number, even if the search for neighbours has missed some.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray
from scipy.special import stdtr, stdtrit

from lbo.estimators.inference.edges import evidence_of
from lbo.estimators.inference.errors import LARGEST, Evidence
from lbo.estimators.inference.neighbourhoods import Neighbours, find_neighbours
from lbo.estimators.inference.ordinal import OrdinalEvidence
from lbo.estimators.inference.procedure import PairTests, neighbourhood_tests
from lbo.estimators.samples import Samples

# Fisher's z of n rows has an excess kurtosis of 2/n, as a t of 3n degrees of freedom has. A normal
# tail would give a group of 20 rows twice its share of false differences.
_FREEDOM_OF_A_ROW = 3


class Contrasts(NamedTuple):
    """For each pair, the two groups that are most clearly apart, and the test of all being equal.

    `low` and `high` bound the `first` group's partial correlation less the `second`'s.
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
    return [each.test_pairs(given, i, j) for each in evidence]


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
    estimates = _Estimates.of(groups)
    choices, pairs = math.comb(len(groups), 2), np.arange(len(groups[0].estimate))
    first, second = np.zeros_like(pairs), np.ones_like(pairs)
    largest = np.full(len(pairs), -1.0)
    for a, b in itertools.combinations(range(len(groups)), 2):
        t = _distance(estimates.at(a), estimates.at(b))[0]
        clearer = t > largest
        first[clearer], second[clearer], largest[clearer] = a, b, t[clearer]
    one, other = estimates.at((first, pairs)), estimates.at((second, pairs))
    t, freedom = _distance(one, other)
    p_value = np.minimum(2 * choices * stdtr(freedom, -t), 1)
    reach = -stdtrit(freedom, (1 - level) / (2 * choices))
    (one_down, one_up), (other_down, other_up) = one.margins(reach), other.margins(reach)
    difference = np.tanh(one.z) - np.tanh(other.z)
    low, high = difference - np.hypot(one_down, other_up), difference + np.hypot(one_up, other_down)
    is_tested = np.isfinite(one.below + one.above + other.below + other.above)
    return Contrasts(first, second, *np.where(is_tested, [low, high, p_value], np.nan))


class _Estimates(NamedTuple):
    """Partial correlations on Fisher's scale, and their standard errors in each direction."""

    z: ndarray
    below: ndarray
    above: ndarray

    @classmethod
    def of(cls, groups: Sequence[PairTests]) -> Self:
        z = np.arctanh(np.clip([tests.estimate for tests in groups], -LARGEST, LARGEST))
        errors = [np.broadcast_to(tests.error, (2, z.shape[1])) for tests in groups]
        return cls(z, *np.stack(errors, 1))

    def at(self, index: int | tuple[ndarray, ndarray]) -> Self:
        return type(self)(*(figures[index] for figures in self))

    def margins(self, reach: ndarray) -> tuple[ndarray, ndarray]:
        """How far the partial correlation falls and rises within so many standard errors."""
        estimate = np.tanh(self.z)
        low, high = np.tanh(self.z - reach * self.below), np.tanh(self.z + reach * self.above)
        return estimate - low, high - estimate


def _distance(one: _Estimates, other: _Estimates) -> tuple[ndarray, ndarray]:
    """The size of Welch's t, and its degrees of freedom. The t is −1 without both estimates."""
    towards = np.where(one.z > other.z, [one.below, other.above], [one.above, other.below])
    known = np.isfinite(towards).all(0)
    variances = np.where(known, towards, 1) ** 2
    t = np.where(known, np.abs(one.z - other.z) / np.sqrt(variances.sum(0)), -1)
    # An estimate is worth about as many rows as the reciprocal of its variance.
    return t, _FREEDOM_OF_A_ROW * variances.sum(0) ** 2 / np.sum(variances**3, 0)
