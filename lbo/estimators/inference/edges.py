"""An estimate, an interval and a test for the partial correlation of every pair."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.special import ndtri

from lbo.estimators.inference.errors import LARGEST, Evidence
from lbo.estimators.inference.gaps import despite_gaps
from lbo.estimators.inference.log_ratios import doubt_of_log_ratio_intervals, log_ratio_evidence
from lbo.estimators.inference.neighbourhoods import from_edges
from lbo.estimators.inference.ordinal import OrdinalEvidence
from lbo.estimators.inference.procedure import PairTests, neighbourhood_tests, q_values
from lbo.estimators.inference.screening import screened_tests
from lbo.estimators.samples import Samples
from lbo.estimators.tiled.samples import TiledSamples
from lbo.inputs.dependence import has_spells
from lbo.inputs.moments import unit_diagonal
from lbo.problems.memory import require_room

# The (p, p) matrices that the tests of all pairs hold.
_MATRICES = 20
# Dense blocks were found, and their intervals right, with so many more rows than variables.
_SPARE_ROWS = 50


@dataclass(frozen=True)
class EdgeInference:
    """What the data say of every pair, whether or not it is an edge of the fitted network.

    Attributes
    ----------
    names : list of str
        The variables, in the order of the arrays.
    partial_correlation : array of shape (p, p)
        Each pair's estimate, given the neighbours of both.
    error : array of shape (p, p)
        The standard errors of their inverse hyperbolic tangents.
    p_value : array of shape (p, p)
        Two-sided, against a partial correlation of zero. NaN for a pair that was not tested.
    q_value : array of shape (p, p)
        The least false discovery rate at which Benjamini and Hochberg's rule keeps the pair.
    doubts : tuple of str
        Why these figures cannot be vouched for. Empty if nothing speaks against them.
    sided_errors : array of shape (2, p, p), optional
        Where intervals are not symmetric: the errors below the estimates, and above them.
    interval_doubts : tuple of str
        Why the intervals may miss more often than their level says, although the tests hold.
    """

    names: list[str] = field(repr=False)
    partial_correlation: ndarray = field(repr=False)
    error: ndarray = field(repr=False)
    p_value: ndarray = field(repr=False)
    q_value: ndarray = field(repr=False)
    doubts: tuple[str, ...] = ()
    sided_errors: ndarray | None = field(default=None, repr=False)
    interval_doubts: tuple[str, ...] = ()

    @classmethod
    def of_pairs(cls, names: list[str], i: ndarray, j: ndarray, tests: PairTests) -> Self:
        """From the tests of the pairs (i[k], j[k]). The other pairs were forced to zero."""

        def matrix(values: ndarray, elsewhere: float) -> ndarray:
            full = np.full((*values.shape[:-1], len(names), len(names)), elsewhere)
            full[..., i, j] = full[..., j, i] = values
            return full

        estimate, error = matrix(tests.estimate, 0.0), matrix(tests.error, 0.0)
        np.fill_diagonal(estimate, 1)
        p_value, q_value = matrix(tests.p_value, np.nan), matrix(q_values(tests.p_value), np.nan)
        if error.ndim == 2:
            return cls(names, estimate, error, p_value, q_value)
        return cls(names, estimate, error.mean(0), p_value, q_value, sided_errors=error)

    def interval(self, level: float = 0.95) -> tuple[ndarray, ndarray]:
        """The lower and the upper ends, for each pair on its own."""
        return self._interval(level, ...)

    def columns(self, i: ndarray, j: ndarray) -> dict[str, ndarray]:
        """The figures of the pairs at these positions, with 95% intervals."""
        places = self._places(i, j)
        low, high = self._interval(0.95, places)
        estimate = {"debiased": self.partial_correlation[places], "low": low, "high": high}
        return estimate | {"p_value": self.p_value[places], "q_value": self.q_value[places]}

    def table(self) -> pd.DataFrame:
        """A row for every pair, the most significant first."""
        (i, j), names = self._pairs(), np.array(self.names, object)
        rows = pd.DataFrame({"source": names[i], "target": names[j], **self.columns(i, j)})
        return rows.sort_values("p_value", kind="stable", ignore_index=True)

    def where(self, mask: ndarray) -> Any:
        """The symmetric Boolean matrix of the pairs in a mask such as `q_value <= 0.1`."""
        return mask

    def _interval(self, level: float, places: Any) -> tuple[ndarray, ndarray]:
        check_level(level)
        centre = np.arctanh(np.clip(self.partial_correlation[places], -LARGEST, LARGEST))
        below, above = (self.error,) * 2 if self.sided_errors is None else self.sided_errors
        reach = ndtri((1 + level) / 2)
        return np.tanh(centre - reach * below[places]), np.tanh(centre + reach * above[places])

    def _pairs(self) -> tuple[ndarray, ...]:
        return np.triu_indices(len(self.names), 1)

    def _places(self, i: ndarray, j: ndarray) -> Any:
        return i, j


@dataclass(frozen=True, kw_only=True)
class ScreenedInference(EdgeInference):
    """That of the sparse path. Its arrays have an entry for each of the pairs that may pass.

    Attributes
    ----------
    pairs : array of shape (2, pairs)
        Their positions i < j, in rising order.
    """

    pairs: ndarray = field(repr=False)

    def where(self, mask: ndarray) -> Any:
        i, j = self.pairs[:, mask]
        return from_edges(i, j, len(self.names))

    def _pairs(self) -> tuple[ndarray, ...]:
        return tuple(self.pairs)

    def _places(self, i: ndarray, j: ndarray) -> Any:
        shape = (len(self.names),) * 2
        listed = np.ravel_multi_index(self._pairs(), shape)
        wanted = np.ravel_multi_index((np.minimum(i, j), np.maximum(i, j)), shape)
        if not np.isin(wanted, listed).all():
            raise ValueError("The sparse path has figures only for the pairs in `table()`.")
        return listed.searchsorted(wanted)


def check_level(level: float) -> None:
    """Refuse what is no level of confidence."""
    if not 0 < level < 1:
        raise ValueError(f"level is {level}, but it must lie between 0 and 1. Try 0.95.")


def evidence_of(samples: Samples) -> Evidence | OrdinalEvidence:
    """The one whose test of a pair suits the input covariance."""
    if samples.X is not None and samples.method == "polychoric":
        return OrdinalEvidence(samples.X, samples.weights, unit_diagonal(samples.S))
    if samples.X is not None and samples.method == "compositional":
        return despite_gaps(log_ratio_evidence(samples))
    return despite_gaps(Evidence.of(samples))


def infer_edges(samples: Samples, allowed: ndarray | None = None) -> EdgeInference:
    """Test every pair, or those that the symmetric mask `allowed` marks."""
    if isinstance(samples, TiledSamples):
        i, j, tests = screened_tests(samples)
        q = q_values(tests.p_value, math.comb(len(samples.S), 2))
        doubts = interval_doubts(samples, samples.size("Testing edges"))
        pairs = np.array([i, j])
        return ScreenedInference(samples.names, *tests, q, interval_doubts=doubts, pairs=pairs)
    require_room(len(samples.S), _MATRICES)
    i, j = np.nonzero(np.triu(np.ones(samples.S.shape, bool) if allowed is None else allowed, 1))
    evidence, neighbours = evidence_of(samples).with_neighbours()
    tests, _ = neighbourhood_tests(evidence.test_pairs, neighbours, i, j)
    doubts = interval_doubts(samples, math.inf if neighbours is None else evidence.search_rows)
    return replace(EdgeInference.of_pairs(samples.names, i, j, tests), interval_doubts=doubts)


def interval_doubts(samples: Samples, rows: float) -> tuple[str, ...]:
    """`rows` are what the table is worth to the search for neighbours."""
    doubts, p = [doubt_of_log_ratio_intervals(samples)], len(samples.S)
    if rows < p + min(_SPARE_ROWS, 2 * p):
        doubts.append(
            "the rows are too few to reveal a group of neighbours of which none tells much alone. "
            "Each interval is for the link given the neighbours that were found, and more rows or "
            "fewer variables would show whether those are all"
        )
    if samples.X is not None and has_spells(samples.X):
        doubts.append(
            "the rows have calm and wild spells, with which links wax and wane. Each interval is "
            "for the period observed, and a link's long-run size may lie outside"
        )
    return tuple(filter(None, doubts))
