"""Two ways to hold the covariance C of block descent: without its tiny entries, or dense."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.inputs.tiled.screening import upper_tiles
from lbo.linalg.sparse import rows_of
from lbo.linalg.team import together
from lbo.solvers.sparse import sweeps
from lbo.solvers.sparse.component import Component
from lbo.solvers.sparse.lassos import Known, Work
from lbo.solvers.sparse.packed import PackedCore, row_start
from lbo.solvers.sparse.rows import Rows, clip_entries, errors_of_inverse, list_large
from lbo.solvers.sparse.sweeps import Pace

T = TypeVar("T")

# Entries of C below this are dropped at first. The limit then follows the sweeps down.
_FIRST_SMALLEST = 3e-3
# What is dropped may be this share of what a sweep moves, or of the δ² that the tolerance allows.
_DROPPED_PER_MOVED, _DROPPED_PER_ALLOWED = 0.03, 0.22
# The least and the most by which the limit falls in a sweep, if it must.
_GENTLEST, _STEEPEST = 0.8, 0.1
# C grows as a power of the accuracy: by about 0.1 for a chain, and 0.5 or more with common factors.
_LEAST_GROWTH = 0.1
# Float32 halves the traffic to memory. Its rounding, squared, is about this for each entry of C.
_SINGLE_NOISE = 1e-16
# So many certificates are tried with C rounded to float32, in which it is kept at half the size.
_ROUNDED_CERTIFICATES = 3
# Entries this close to the edge of their box are looked up with those beyond it.
_NEARLY = 0.9
# The rows of a dense C, and of a sparse one, in one call of the certificate.
_PANEL, _ROWS_PER_CALL = 64, 1024


class TooDense(Exception):
    """C has more entries than it may."""


class Store(Protocol):
    """What block descent needs of C, which has a unit diagonal."""

    def sweep(self, known: Known, first: int, last: int, pace: Pace, changes: ndarray) -> None:
        """Update these columns. `changes[j]` gets how much moved, and how much was dropped."""

    def refine(self, moved: float, dropped: float, allowed: float) -> None:
        """After a sweep: hold C more exactly, if that is what limits δ²."""

    def unchecked(self, known: Known, component: Component) -> tuple[ndarray, ndarray]:
        """Pairs i < j that are not known, among them all that lie outside the box."""

    def clip(self, known: Known, low: ndarray, high: ndarray) -> None:
        """Clip the known entries."""

    def errors_of_inverse(self, X: sparse.csr_array, out: ndarray) -> float:
        """Put CXC − C at the entries of X into `out`, and return tr(XC − I)."""


class SparseStore:
    """C without its tiny entries. Raises `TooDense` when it has more than `most`."""

    def __init__(self, C: sparse.csr_array, most: float) -> None:
        self.rows, self.most = Rows.of(C), most
        self._work, self._smallest = Work.of(C.shape[0], C.dtype), _FIRST_SMALLEST

    def sweep(self, known: Known, first: int, last: int, pace: Pace, changes: ndarray) -> None:
        while first < last:
            first, needed = sweeps.sweep_sparse(
                self.rows, known, self._work, first, last, pace, self._smallest, changes
            )
            if needed:
                self._check_size()
                self.rows = self.rows.repacked(needed)

    def refine(self, moved: float, dropped: float, allowed: float) -> None:
        self._check_size(max(dropped / allowed, 1) ** _LEAST_GROWTH)
        goal = max(_DROPPED_PER_MOVED * moved, _DROPPED_PER_ALLOWED * allowed)
        if dropped > goal:
            self._smallest *= float(np.clip(math.sqrt(goal / dropped), _STEEPEST, _GENTLEST))

    def unchecked(self, known: Known, component: Component) -> tuple[ndarray, ndarray]:
        """An entry of S that is not known is below the level, so only a large C can leave."""
        margin = component.terms.penalty - component.level
        search = known.indptr, known.indices, component.deviations, _NEARLY * margin

        def part(first: int, last: int) -> tuple[ndarray, float]:
            pairs = np.empty((self.rows.length[first:last].sum(), 2), np.int32)
            count, largest = list_large(self.rows, *search, first, last, pairs)
            return pairs[:count].copy(), largest

        found, sizes = zip(*self._by_rows(part), strict=True)
        pairs = np.concatenate(found) if max(sizes) > margin else np.empty((0, 2), np.int32)
        return pairs[:, 0], pairs[:, 1]

    def clip(self, known: Known, low: ndarray, high: ndarray) -> None:
        self._by_rows(partial(clip_entries, self.rows, known.indptr, known.indices, low, high))

    def errors_of_inverse(self, X: sparse.csr_array, out: ndarray) -> float:
        arrays = X.indptr, X.indices, X.data
        return sum(self._by_rows(partial(errors_of_inverse, self.rows, arrays, out)))

    def _by_rows(self, call: Callable[[int, int], T]) -> list[T]:
        """`call(first, last)` on all rows."""
        p = len(self.rows.length)
        firsts = range(0, p, _ROWS_PER_CALL)
        return together(*(partial(call, first, min(first + _ROWS_PER_CALL, p)) for first in firsts))

    def _check_size(self, growth: float = 1.0) -> None:
        if growth * self.rows.length.sum() > self.most:
            raise TooDense


class DenseStore:
    """All of C in 8p² bytes. It starts in float32, in the first half of them."""

    def __init__(self, component: Component, share: float) -> None:
        """At (1 − share)·S + share·I."""
        self._p = p = len(component)
        # A row is an odd number of cache lines, so that a column spreads over the cache's sets.
        self._memory = np.zeros((p, (p // 32 * 2 + 3) * 16))
        self._C: ndarray = self._memory.view(np.float32).reshape(2 * p, -1)[:p]
        for left, right in upper_tiles(p):
            block = (1 - share) * component.correlations(left, right)
            block = (block + block.T) / 2 if left is right else block
            self._C[_span(left), _span(right)], self._C[_span(right), _span(left)] = block, block.T
        np.fill_diagonal(self._C[:, :p], 1)
        self._work = Work.of(p, self._C.dtype)
        self._roundings_left, self._is_rounded = _ROUNDED_CERTIFICATES, False

    def sweep(self, known: Known, first: int, last: int, pace: Pace, changes: ndarray) -> None:
        self._is_rounded = False
        sweeps.sweep_dense(self._C, known, self._work, first, last, pace, changes)

    def refine(self, moved: float, dropped: float, allowed: float) -> None:
        if moved < _SINGLE_NOISE * self._p**2:
            self._widen()
            self._roundings_left = 0

    def unchecked(self, known: Known, component: Component) -> tuple[ndarray, ndarray]:
        """Any entry may leave its box, so this is a pass over all of S."""
        p, sigma, found = self._p, component.deviations, []
        for left, right in upper_tiles(p):
            U = component.correlations(left, right)
            U -= self._C[_span(left), _span(right)]
            np.abs(U, out=U)
            U *= sigma[right]
            a, b = np.nonzero(_NEARLY * component.terms.penalty / sigma[left, None] < U)
            found.append((left[a] * p + right[b])[left[a] < right[b]])
        listed = rows_of(known).astype(np.int64) * p + known.indices
        return np.divmod(np.setdiff1d(np.concatenate(found), listed, assume_unique=True), p)

    def clip(self, known: Known, low: ndarray, high: ndarray) -> None:
        self._widen()
        places = rows_of(known), known.indices
        clipped = np.clip(self._C[places], low, high)
        if self._roundings_left:
            self._roundings_left, self._is_rounded = self._roundings_left - 1, True
            for row in self._C:
                row[:] = row.astype(np.float32)
        self._C[places] = clipped

    def errors_of_inverse(self, X: sparse.csr_array, out: ndarray) -> float:
        panels = range(0, self._p, _PANEL)
        return sum(together(*(partial(self._panel_errors, first, X, out) for first in panels)))

    def packed(self, known: Known, deviations: ndarray) -> PackedCore:
        """The very C that was certified. It takes over the memory, so the store is then spent."""
        self._widen()
        p, places = self._p, (rows_of(known), known.indices)
        near_edge = sparse.csr_array((self._C[places], places), shape=(p, p))
        self._C[places] = 0
        dtype = np.float32 if self._is_rounded else np.float64
        starts, flat = row_start(np.arange(p + 1), p), self._memory.reshape(-1).view(dtype)
        for i in range(p):  # A packed row covers only rows that were read.
            flat[starts[i] : starts[i + 1]] = self._C[i, i:p].astype(dtype)
        memory, size = self._memory, int(starts[-1])
        words = math.ceil(size * flat.itemsize / memory.itemsize)
        # No view may outlive the resizing, which returns the rest of the memory without a copy.
        del flat, self._C, self._memory
        memory.resize(words, refcheck=False)
        return PackedCore(near_edge, memory.view(dtype)[:size], deviations)

    def _panel_errors(self, first: int, X: Any, out: ndarray) -> float:
        panel = np.arange(first, min(first + _PANEL, self._p))
        E = np.ascontiguousarray((X @ self._C[panel, : self._p].T).T)
        E[panel - first, panel] -= 1
        sweeps.products_at(self._C, E, X.indptr[first:], X.indices, out)
        return float(E[panel - first, panel].sum())

    def _widen(self) -> None:
        """From the last row to the first, a wide row covers only narrow ones that were read."""
        if self._C is not self._memory:
            for i in reversed(range(self._p)):
                self._memory[i] = self._C[i].copy()
            self._C, self._work = self._memory, Work.of(self._p, self._memory.dtype)


def _span(places: ndarray) -> slice:
    return slice(places[0], places[-1] + 1)
