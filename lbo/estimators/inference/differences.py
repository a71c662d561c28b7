"""Whether a pair's partial correlation differs between groups.

Every group estimates it given the same other variables. Groups that share a network then estimate
the same number, even if the search for neighbours has missed some.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.special import stdtr, stdtrit

from lbo.estimators.inference.edges import EdgeInference, evidence_of, interval_doubts
from lbo.estimators.inference.errors import LARGEST, MISSED_IN_INTERVALS, Evidence
from lbo.estimators.inference.neighbourhoods import Neighbours, from_edges
from lbo.estimators.inference.ordinal import OrdinalEvidence
from lbo.estimators.inference.procedure import PairTests, q_values
from lbo.estimators.samples import Samples

# A group's search starts from its edges at this rate, which is far below that of the tests of
# edges. A neighbour that is picked for one group's noise passes that noise on to the estimates
# given it: at a rate of 0.2, up to twice the share of tables showed a false difference.
_STARTING_RATE = 0.02
# The differences that pass at this rate join the neighbourhoods. It is fixed, so that the q-values
# do not depend on the rate that is asked for.
_JOINING_RATE = 0.2
# Fisher's z of n rows has an excess kurtosis of 2/n, as a t of 3n degrees of freedom has. A normal
# tail would give a group of 20 rows twice its share of false differences.
_FREEDOM_OF_A_ROW = 3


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

    @property
    def q_value(self) -> ndarray:
        """By Benjamini and Hochberg's rule, among the pairs that were tested."""
        found, tested = self.p_value.copy(), ~np.isnan(self.p_value)
        found[tested] = q_values(self.p_value[tested])
        return found


def compare_groups(parts: Sequence[Samples]) -> tuple[list[EdgeInference], Contrasts]:
    """Each group's estimates, and the contrasts of the pairs in the upper triangle."""
    names = parts[0].names
    i, j = np.triu_indices(len(names), 1)
    searched = (evidence_of(part).with_neighbours(_STARTING_RATE) for part in parts)
    evidence, own = zip(*searched, strict=True)
    estimates, found = _compared(evidence, own, i, j)
    groups = []
    for part, each, neighbours, tests in zip(parts, evidence, own, estimates, strict=True):
        doubts = interval_doubts(part, math.inf if neighbours is None else each.search_rows)
        groups.append(replace(EdgeInference.of_pairs(names, i, j, tests), interval_doubts=doubts))
    return groups, found


def _compared(
    evidence: Sequence[Evidence | OrdinalEvidence],
    own: Sequence[Neighbours | None],
    i: ndarray,
    j: ndarray,
) -> tuple[list[PairTests], Contrasts]:
    """Each pair (i[k], j[k]) in each group, given its neighbours in any group, and its contrast.

    A link that one group alone has, and that the search missed, makes the pairs around it differ
    too. So the pairs that differ join the neighbourhoods, and all are estimated again.
    """
    p = len(evidence[0].R)

    def given(neighbours: Neighbours | None) -> tuple[list[PairTests], Contrasts]:
        groups = [each.test_pairs(neighbours, i, j, may_miss=False) for each in evidence]
        missed = 0.0 if neighbours is None else MISSED_IN_INTERVALS * math.log(p)
        return groups, contrasts(groups, missed)

    if all(neighbours is None for neighbours in own):
        return given(None)
    shared = _shared_neighbours(evidence, own)
    groups, found = given(shared)
    differs = found.q_value <= _JOINING_RATE
    wider = shared + from_edges(i[differs], j[differs], p)
    return given(wider) if wider.nnz > shared.nnz else (groups, found)


def _shared_neighbours(
    evidence: Sequence[Evidence | OrdinalEvidence], own: Sequence[Neighbours | None]
) -> Neighbours:
    """Each group's, and those of all the rows together, which show links too weak for any one.

    Where the groups share a network, the pooled correlations are independent of their differences.
    """
    groups = [Evidence(each.R, each.marginal_errors() ** -2) for each in evidence]
    R = np.average([group.R for group in groups], 0, [np.median(group.counts) for group in groups])
    union = Evidence(R, np.sum([group.counts for group in groups], 0)).searched(_STARTING_RATE)
    for group, found in zip(groups, own, strict=True):
        union = union + (group.searched(_STARTING_RATE) if found is None else found)
    # A hub's own search misses many of the leaves that find it.
    return Neighbours(union + union.T)


def contrasts(groups: Sequence[PairTests], missed: float = 0.0, level: float = 0.95) -> Contrasts:
    """Test on Fisher's scale, with Bonferroni's allowance for the choice of two groups of many.

    The interval is Zou's (2007): each end combines the ends of the two groups' own intervals.
    Those allow for a bias of `missed` over the rows, from neighbours that were too weak to be
    found. The test need not, since groups that share a network share that bias.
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
    reach = -stdtrit(freedom, (1 - level) / (2 * choices)) * np.hypot(errors, missed * errors**2)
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
