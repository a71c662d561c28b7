"""The tests on the sparse path, where no (p, p) matrix is formed and only some pairs are tested.

Each variable's neighbours are sought among the few whose residuals are most like its own. The
pairs whose residuals are still correlated after that are tested as a dense fit tests them, a few
at a time. Every other pair counts as tested, with a p-value of 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.special import ndtri

from lbo.estimators.inference.errors import Evidence
from lbo.estimators.inference.neighbourhoods import (
    Neighbours,
    from_lists,
    from_pairs,
    neighbours_of,
    stepwise,
)
from lbo.estimators.inference.procedure import PairTests, neighbourhood_tests
from lbo.estimators.inference.regressions import last_residuals
from lbo.estimators.tiled.samples import TiledSamples
from lbo.inputs.tiled import SampleCovariance
from lbo.inputs.tiled.screening import tiles

# Up to so many variables, and so many values, the table is tested whole as a dense one is.
_WHOLE_UP_TO, _MOST_VALUES = 1000, 20_000_000
# The second search finds the neighbours that show only beside those of the first.
_SEARCHES, _CANDIDATES = 2, 24
# The residual correlations that are held at once, and the fewest variables whose rows they are.
_ENTRIES_AT_ONCE, _FEWEST_ROWS = 40_000_000, 256
# More would share the cost of a call, but the products grow with the square of their number.
_PAIRS_AT_ONCE = 96


def screened_tests(samples: TiledSamples) -> tuple[ndarray, ndarray, PairTests]:
    """The pairs i < j that may pass, and their tests."""
    table, p = _Table.of(samples), len(samples.S)
    if p <= _WHOLE_UP_TO and p * len(table.weights) <= _MOST_VALUES:
        evidence, neighbours = table.evidence(np.arange(p)).with_neighbours()
        i, j = np.triu_indices(p, 1)
        return i, j, neighbourhood_tests(evidence.test_pairs, neighbours, i, j)[0]
    table = table.tempered(samples.excerpt)
    rows = float(np.median(table.evidence(samples.excerpt).marginal_errors() ** -2))
    neighbours, unit = from_lists([np.empty(0, int)] * p), sparse.eye_array(p, format="csr")
    for _ in range(_SEARCHES):
        candidates = table.most_correlated(unit, 0.0) + neighbours
        neighbours, unit = table.search(candidates, rows)
    # About p pairs without a link get this far, which is several times as many as can pass.
    level = math.tanh(-ndtri(1 / p) / math.sqrt(max(rows - 3, 1)))
    listed = table.most_correlated(unit, level) + neighbours
    i, j = sparse.triu(listed + listed.T, 1, "csr").nonzero()
    return i, j, neighbourhood_tests(table.test_pairs, neighbours, i, j, math.comb(p, 2))[0]


@dataclass(frozen=True)
class _Table:
    """The samples. `weights` are those of the rows that count, before any was tempered."""

    S: SampleCovariance
    weights: ndarray
    rows: float
    centred: bool

    @classmethod
    def of(cls, samples: TiledSamples) -> Self:
        weights = samples.S.moments.weights
        return cls(samples.S, weights[weights > 0], float(samples.counts), samples.centred)

    def evidence(self, variables: ndarray) -> Evidence:
        """That of a dense fit of these variables, among all."""
        panel = np.hstack(list(self.S.table.panels(variables, self.S.moments, np.float64)))
        R, scores = panel @ panel.T, (panel / np.sqrt(self.weights)).T
        np.fill_diagonal(R, 1)
        counts, weights = np.broadcast_to(self.rows, R.shape), self.weights / self.weights.mean()
        return Evidence(R, counts, scores, "pearson", weights, self.centred, among=len(self.S))

    def tempered(self, excerpt: ndarray) -> Self:
        """With the rows scaled down that are wild throughout these variables."""
        evidence = self.evidence(excerpt)
        if (found := evidence.student_weights(evidence.searched())) is None:
            return self
        shares, cost = found
        weights = self.S.moments.weights.copy()
        weights[weights > 0] *= shares
        S = self.S.weighed(weights, self.S.moments.centres if self.centred else None)
        return replace(self, S=S, rows=self.rows / cost)

    def most_correlated(self, unit: sparse.csr_array, level: float) -> Neighbours:
        """For each variable, the few whose residuals have the largest correlations with its own.

        The rows of `unit` make the residuals. Correlations up to `level` are left out.
        """
        p = len(self.S)
        step = max(_ENTRIES_AT_ONCE // p, _FEWEST_ROWS)
        slabs = np.split(np.arange(p), range(step, p, step))
        i, j = np.hstack(list(self.S.each(partial(_most_correlated, unit, level), slabs)))
        return from_pairs(i, j, p)

    def search(self, candidates: Neighbours, rows: float) -> tuple[Neighbours, sparse.csr_array]:
        """The neighbourhoods, and in each row the weights that make a variable's residual."""
        p, lists, members, weights = len(self.S), [], [], []
        for i in range(p):
            block = np.append(i, neighbours_of(candidates, i))
            R = self.S.correlations(block, block)
            np.fill_diagonal(R, 1)
            chosen = stepwise(R, np.full(len(block), rows), 0, p)
            lists.append(block[chosen])
            members.append(block[line := np.append(chosen, 0)])
            weights.append(last_residuals(R, line[None])[0])
        starts = np.cumsum([0, *map(len, members)])
        entries = np.concatenate(weights), np.concatenate(members), starts
        return from_lists(lists), sparse.csr_array(entries, shape=(p, p))

    def test_pairs(self, neighbours: Neighbours | None, i: ndarray, j: ndarray) -> PairTests:
        """As `Evidence.test_pairs`, on the few variables that each handful of pairs needs."""
        assert neighbours is not None
        found = np.empty((3, len(i)))
        for first in range(0, len(i), _PAIRS_AT_ONCE):
            some = slice(first, first + _PAIRS_AT_ONCE)
            ends = np.union1d(i[some], j[some])
            owners, given = neighbours[ends].nonzero()
            variables = np.union1d(ends, given)
            place = variables.searchsorted
            local = from_pairs(place(ends[owners]), place(given), len(variables))
            evidence = self.evidence(variables)
            found[:, some] = evidence.test_pairs(local, place(i[some]), place(j[some]))
        return PairTests(*found)


def _most_correlated(
    unit: sparse.csr_array, level: float, left: ndarray, S: SampleCovariance
) -> ndarray:
    """The pairs that `_Table.most_correlated` finds for the variables `left`, as two rows."""
    sizes, own = np.zeros((len(left), len(S)), np.float32), list(_residuals(S, unit[left]))
    for right in tiles(len(S)):
        for A, B in zip(own, _residuals(S, unit[right]), strict=True):
            sizes[:, right[0] : right[-1] + 1] += A @ B.T
    np.abs(sizes, out=sizes)
    sizes[np.arange(len(left)), left] = 0
    count = min(_CANDIDATES, len(S))
    best = np.argpartition(sizes, -count)[:, -count:]
    rows, ranks = np.nonzero(np.take_along_axis(sizes, best, 1) > level)
    return np.array([left[rows], best[rows, ranks]])


def _residuals(S: SampleCovariance, unit: sparse.csr_array) -> Iterator[ndarray]:
    """Panels whose products add up to the correlations of these residuals."""
    needed = np.unique(unit.indices)
    weights = unit[:, needed].astype(np.float32)
    for panel in S.table.panels(needed, S.moments, np.float32):
        yield weights @ panel
