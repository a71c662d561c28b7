"""A covariance's floor where many eigenvalues fall below it, each on a few linked variables.

The multiplier Z is a sum of semidefinite matrices on overlapping patches of variables, each from a
dense solve with the others held fixed. That is block ascent on the dual.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse
from scipy.sparse.csgraph import dijkstra

from lbo.linalg.sparse import rows_of
from lbo.solvers.budget import Budget
from lbo.solvers.solution import Status
from lbo.solvers.sparse.component import Component
from lbo.solvers.sparse.floor import Entries, Lifted
from lbo.solvers.sparse.solution import Part

# An eigenvector must fit in a patch, so the patches grow if some sweeps do not reach the gap.
_PATCH_SIZES = (256, 1024, 4096)
_SWEEPS_PER_SIZE = 3
# A patch's gap, as a share of the tolerance: its error must leave room for that of the overlaps.
_PATCH_SHARE = 0.1

# From a problem and a tolerance to the dual point.
DenseSolver = Callable[[Any, float], ndarray]


def by_patches(component: Component, allowance: float, budget: Budget, solve: DenseSolver) -> Part:
    """Sweep until the absolute gap is within the allowance, or the budget or the sizes end."""
    lifted, n_iter = Lifted.not_at_all(component), 0
    for size in _PATCH_SIZES:
        ascent = _Ascent(component, _cover(component, size))
        for _ in range(_SWEEPS_PER_SIZE):
            if status := budget.exhausted(n_iter, len(_PATCH_SIZES) * _SWEEPS_PER_SIZE):
                return lifted.unfinished(allowance, status, n_iter, "patches")
            ascent.sweep(solve, budget)
            lifted, n_iter = ascent.lifted(), n_iter + 1
            budget.progress.show(budget.elapsed(), "patches", n_iter, math.inf, budget.tol)
            if (shift := lifted.certified_shift(allowance)) is not None:
                return lifted.part(shift, Status.CONVERGED, n_iter, "patches")
    return lifted.unfinished(allowance, Status.STALLED, n_iter, "patches")


class _Ascent:
    """The patches, and a factor of each one's share of Z."""

    def __init__(self, component: Component, patches: list[ndarray]) -> None:
        self.component, self.patches = component, patches
        self.floor, self.penalty = component.terms.floor or 0.0, component.terms.penalty
        self.factors = [np.zeros((len(patch), 0)) for patch in patches]
        members = self._columns([np.ones((len(patch), 1)) for patch in patches])
        self._overlaps = sparse.lil_array(members.T @ members).rows

    def sweep(self, solve: DenseSolver, budget: Budget) -> None:
        for k, patch in enumerate(self.patches):
            if budget.out_of_time:
                return
            self.factors[k] = self.factors[k][:, :0]
            target = self.component.block(patch) + self._multiplier(k)
            problem = self.component.terms.dense(target)
            if not problem.start_may_be_optimal():
                below = (-np.inf, self.floor)
                U = solve(problem, _PATCH_SHARE * budget.tol)
                values, vectors = linalg.eigh(target - U, subset_by_value=below)
                self.factors[k] = vectors * np.sqrt(self.floor - values)

    def lifted(self) -> Lifted:
        """The thresholded S + Z."""
        found, multipliers = [], []
        for k, patch in enumerate(self.patches):
            if self.factors[k].size:
                S, Z = self.component.block(patch), self._multiplier(k)
                large = np.maximum(np.abs(S), np.abs(S + Z)) > self.penalty
                a, b = np.nonzero(np.triu(large | np.eye(len(S), dtype=bool)))
                found.append(Entries(patch[a], patch[b], S[a, b]))
                multipliers.append(Z[a, b])
        # Outside those patches Z is zero. Of several values for one entry, the first counts.
        found.append(Entries.screened(self.component))
        multipliers.append(np.zeros(len(found[-1].S)))
        entries, first = Entries.merged(found, len(self.component))
        Z = np.concatenate(multipliers)[first]
        return Lifted(self.component, entries, Z, self._columns(self.factors))

    def _multiplier(self, k: int) -> ndarray:
        """Z on patch k."""
        patch = self.patches[k]
        Z = np.zeros((len(patch), len(patch)))
        for other in self._overlaps[k]:
            if self.factors[other].size:
                _, here, there = np.intersect1d(patch, self.patches[other], True, True)
                Z[np.ix_(here, here)] += self.factors[other][there] @ self.factors[other][there].T
        return Z

    def _columns(self, blocks: list[ndarray]) -> sparse.csc_array:
        """The columns of each patch's block side by side, with a row for every variable."""
        p = len(self.component)
        columns = [sparse.csc_array((p, 0))]
        for patch, block in zip(self.patches, blocks, strict=True):
            size, count = block.shape
            entries = block.T.ravel(), np.tile(patch, count), size * np.arange(count + 1)
            columns.append(sparse.csc_array(entries, shape=(p, count)))
        return sparse.csc_array(sparse.hstack(columns))


def _cover(component: Component, size: int) -> list[ndarray]:
    """Sorted patches. Half of each is in the inner half of no other, and the rest surrounds it."""
    p, S, sigma = len(component), component.entries, component.deviations
    if p <= size:
        return [np.arange(p)]
    correlations = np.abs(S.data) / (sigma[rows_of(S)] * sigma[S.indices])
    # Along a path correlations multiply. The cap keeps every length above zero.
    lengths = sparse.csr_array((-np.log(np.minimum(correlations, 0.99)), S.indices, S.indptr))
    patches, is_inner = [], np.zeros(p, bool)
    for seed in np.argsort(-abs(S).sum(1), kind="stable"):
        if not is_inner[seed]:
            inner = _nearest(lengths, np.array([seed]), ~is_inner, size // 2)
            is_inner[inner] = True
            patches.append(np.sort(_nearest(lengths, inner, np.ones(p, bool), size)))
    return patches


def _nearest(lengths: sparse.csr_array, sources: ndarray, allowed: ndarray, count: int) -> ndarray:
    """So many of the allowed variables, or all of them. The search widens until it has enough."""
    reach, count = float(lengths.data.mean()), min(count, int(allowed.sum()))
    while True:
        distances = dijkstra(lengths, indices=sources, limit=reach, min_only=True)
        near = np.flatnonzero(allowed & np.isfinite(distances))
        if len(near) >= count:
            return near[np.argsort(distances[near], kind="stable")[:count]]
        reach *= 3
