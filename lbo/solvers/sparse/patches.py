"""The covariance problem on one large component.

The thresholded S is the answer unless it has eigenvalues below the floor. Then the floor's
multiplier Z is built as a sum of semidefinite matrices on overlapping patches of variables, each
from a dense solve with the others held fixed. That is block ascent on the dual, and X is the
thresholded S + Z. A shift δ makes X feasible, at the gap ⟨Z, X − floor·I⟩ + δ·tr Z + pδ²/2.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse
from scipy.sparse.csgraph import dijkstra

from lbo.linalg.sparse import rows_of
from lbo.linalg.sparse_cholesky import is_definite
from lbo.problems.covariance import affordable_shift
from lbo.solvers.budget import Budget
from lbo.solvers.solution import Status
from lbo.solvers.sparse.component import Component
from lbo.solvers.sparse.solution import Part

# An eigenvector must fit in a patch, so the patches grow if some sweeps do not reach the gap.
_PATCH_SIZES = (256, 1024, 4096)
_SWEEPS_PER_SIZE = 3
# The shifts that are tried, as shares of the largest that the tolerance allows.
_SHIFTS = (1.0, 0.1, 0.01)

# A patch's gap, as a share of the tolerance: its error must leave room for that of the overlaps.
_PATCH_SHARE = 0.1

# From a problem and a tolerance to the dual point.
DenseSolver = Callable[[Any, float], ndarray]


def thresholded(component: Component) -> Part | None:
    """The thresholded S, if that is the answer."""
    ascent = _Ascent(component, [])
    X, _ = ascent.primal()
    if not is_definite(X, ascent.floor):
        return None
    return ascent.part(0.0, Status.CONVERGED, 0, "threshold")


def by_patches(
    component: Component,
    allowance: float,
    budget: Budget,
    solve: DenseSolver,
) -> Part:
    """Sweep until the absolute gap is within the allowance, or the budget or the sizes end."""
    ascent, n_iter = _Ascent(component, []), 0
    shift, status = ascent.certified_shift(allowance), None
    for size in _PATCH_SIZES:
        for sweeps in range(_SWEEPS_PER_SIZE):
            status = budget.exhausted(n_iter, len(_PATCH_SIZES) * _SWEEPS_PER_SIZE)
            if shift is not None or status:
                break
            if not sweeps:
                ascent = _Ascent(component, _cover(component, size))
            ascent.sweep(solve, budget)
            n_iter += 1
            budget.progress.show(budget.elapsed(), "patches", n_iter, math.inf, budget.tol)
            shift = ascent.certified_shift(allowance)
    if shift is not None:
        return ascent.part(shift, Status.CONVERGED, n_iter, "patches")
    return ascent.part(ascent.feasible_shift(), status or Status.STALLED, n_iter, "patches")


class _Ascent:
    """The patches, and a factor of each one's share of Z."""

    def __init__(self, component: Component, patches: list[ndarray]) -> None:
        self.component, self.patches = component, patches
        self.floor, self.penalty = component.terms.floor or 0.0, component.terms.penalty
        self.factors = [np.zeros((len(patch), 0)) for patch in patches]
        self._primal: tuple[sparse.csr_array, float] | None = None
        members = self._columns([np.ones((len(patch), 1)) for patch in patches])
        self._overlaps = sparse.lil_array(members.T @ members).rows

    def sweep(self, solve: DenseSolver, budget: Budget) -> None:
        self._primal = None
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

    def primal(self) -> tuple[sparse.csr_array, float]:
        """The thresholded S + Z, and its objective less ½‖S‖²."""
        if self._primal is not None:
            return self._primal
        p, found = len(self.component), []
        for k, patch in enumerate(self.patches):
            if self.factors[k].size:
                S = self.component.block(patch)
                target = S + self._multiplier(k)
                large = np.maximum(np.abs(S), np.abs(target)) > self.penalty
                a, b = np.nonzero(np.triu(large | np.eye(len(S), dtype=bool)))
                found.append((patch[a] * p + patch[b], S[a, b], target[a, b]))
        # Outside those patches Z is zero. Of several values for one entry, the first counts.
        variances = sparse.diags_array(self.component.deviations**2)
        rest = sparse.coo_array(sparse.triu(self.component.entries) + variances)
        found.append((rest.row.astype(np.int64) * p + rest.col, rest.data, rest.data))
        keys, s, targets = (np.concatenate(column) for column in zip(*found, strict=True))
        keys, first = np.unique(keys, return_index=True)
        (i, j), s, targets = np.divmod(keys, p), s[first], targets[first]
        weights, twice = np.where(i == j, 0, self.penalty), np.where(i == j, 1, 2)
        x = targets - np.clip(targets, -weights, weights)
        half = sparse.csr_array((x * twice / 2, (i, j)), shape=(p, p))
        objective = float(twice @ (x * x / 2 - x * s + weights * np.abs(x)))
        self._primal = sparse.csr_array(half + half.T), objective
        return self._primal

    def certified_shift(self, allowance: float) -> float | None:
        """A small shift that makes X feasible within the allowance, if there is one."""
        (X, _), (slack, trace) = self.primal(), self._slack_and_trace()
        largest, shift = affordable_shift(allowance - slack, trace, X.shape[0]), None
        for share in _SHIFTS if largest > 0 else ():
            if not is_definite(X, self.floor - share * largest):
                break
            shift = share * largest
        return shift

    def feasible_shift(self) -> float:
        """A shift that makes X feasible, within a factor of 4 of the least."""
        X, _ = self.primal()
        shift = self.floor + float(abs(X).sum(1).max())  # Enough, by Gershgorin's discs.
        least = shift * float(np.finfo(float).eps)
        while shift > least and is_definite(X, self.floor - shift / 4):
            shift /= 4
        return shift

    def part(self, shift: float, status: Status, n_iter: int, name: str) -> Part:
        (X, objective), (slack, trace) = self.primal(), self._slack_and_trace()
        cost = shift * trace + X.shape[0] * shift**2 / 2
        shifted = sparse.csr_array(X + shift * sparse.eye_array(X.shape[0]))
        values = objective + cost, abs(slack + cost), status, n_iter, name
        return Part(self.component.variables, shifted, X, *values, lift=self._columns(self.factors))

    def _slack_and_trace(self) -> tuple[float, float]:
        """⟨Z, X − floor·I⟩ and tr Z."""
        X, inner, trace = self.primal()[0], 0.0, 0.0
        for patch, V in zip(self.patches, self.factors, strict=True):
            if V.size:
                inner, trace = inner + np.sum(V * (X[patch][:, patch] @ V)), trace + np.sum(V**2)
        return float(inner - self.floor * trace), float(trace)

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
