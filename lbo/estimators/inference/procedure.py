"""From the test of one pair to the tests of all: condition on the neighbours, and do so twice.

Two variables without an edge are independent given the neighbours of either one. So a test given
both neighbourhoods keeps its level even if the search has missed some neighbours of one of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.estimators.inference.neighbourhoods import Neighbours, from_edges

# The edges that pass at this rate join the neighbourhoods. It is fixed, so that the q-values do
# not depend on the rate that is asked for.
_FIRST_RATE = 0.05
# Each pair of a hub costs the cube of its neighbours, so only so many are added for the estimates.
_MOST_MUTUAL = 128
# With a larger error, an interval spans nearly all of −1 to 1.
_USELESS = 1.0
# A 95% interval, in standard errors.
_REACH = 1.96


class PairTests(NamedTuple):
    """For each of some pairs: its partial correlation, and the test of that against zero.

    `error` is the standard error of the estimate's inverse hyperbolic tangent. For intervals that
    are not symmetric on that scale, it has two rows: the errors below the estimate, and above.
    """

    estimate: ndarray
    error: ndarray
    p_value: ndarray


# Tests each pair (i[k], j[k]) given the neighbours of either.
PairTest = Callable[[Neighbours | None, ndarray, ndarray], PairTests]


def neighbourhood_tests(
    test: PairTest, neighbours: Neighbours | None, i: ndarray, j: ndarray, total: int | None = None
) -> tuple[PairTests, Neighbours | None]:
    """Test the pairs, add the edges to the neighbourhoods, and test again given the result.

    The estimates are also given every variable that has one of the two as its neighbour. A hub's
    own search misses many of its leaves: a test is sharper without them, but an estimate biased.
    These mutual neighbourhoods are returned too. `total` is as in `q_values`.
    """
    tests = test(neighbours, i, j)
    if neighbours is None:
        return tests, None
    is_plain = tests.p_value <= _FIRST_RATE  # No other can pass, and sorting them all is slow.
    is_plain[is_plain] = q_values(tests.p_value[is_plain], total or len(i)) <= _FIRST_RATE
    wider = neighbours + from_edges(i[is_plain], j[is_plain], neighbours.shape[0])
    tests = _repeated(test, tests, neighbours, wider, i, j)

    is_crowded = np.diff((wider + wider.T).indptr) > _MOST_MUTUAL
    mutual = wider + Neighbours(wider.T * ~is_crowded[:, None])
    estimate, error, _ = _repeated(test, tests, wider, mutual, i, j)
    # Given more leaves than it can be, a hub's link may have any size from the test's down to none.
    sides = np.atleast_2d(error)
    unknown = is_crowded[i] | is_crowded[j] | np.isinf(sides).any(0) | (sides > _USELESS).all(0)
    to_zero = np.maximum(tests.error, np.abs(np.arctanh(tests.estimate)) / _REACH)
    estimate, error = np.where(unknown, tests.estimate, estimate), np.where(unknown, to_zero, error)
    return PairTests(estimate, error, tests.p_value), mutual


def _repeated(
    test: PairTest, tests: PairTests, old: Neighbours, new: Neighbours, i: ndarray, j: ndarray
) -> PairTests:
    """The tests given the new neighbourhoods, which contain the old."""
    has_grown = np.diff(new.indptr) > np.diff(old.indptr)
    tests = PairTests(*(figures.copy() for figures in tests))
    if (again := has_grown[i] | has_grown[j]).any():
        for figures, fresh in zip(tests, test(new, i[again], j[again]), strict=True):
            figures[..., again] = fresh
    return tests


def q_values(p_values: ndarray, total: int | None = None) -> ndarray:
    """The least false discovery rate at which Benjamini and Hochberg's rule keeps each.

    If they were picked from a `total` number of tests, the others count as having p-values of 1.
    """
    # SciPy's function takes over twice as long, which shows among half a million pairs.
    falling, q = np.argsort(p_values)[::-1], np.empty(len(p_values))
    ranks = np.arange(len(q), 0, -1)
    q[falling] = np.minimum.accumulate(p_values[falling] * (total or len(q)) / ranks)
    return np.minimum(q, 1)
