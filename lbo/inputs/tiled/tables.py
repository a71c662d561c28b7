"""Samples in an array, a memory map or a sparse matrix, read a few columns at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.inputs.arrays import unwrapped
from lbo.linalg.compiled import exact_kernel, kernel
from lbo.linalg.team import in_parts
from lbo.memory import free_memory

# Rows in one product. A float32 sum of so many terms is still good to about 2e-4.
ROWS_AT_ONCE = 4096
# Values that are gathered at once: 32 MB.
_CHUNK = 4_000_000
# A copy in which each variable is contiguous may take this share of the free memory.
_SHARE_FOR_A_COPY = 0.25
# With more non-zeros than this, a dense product is faster than a sparse one.
_DENSE_FROM = 0.05


class Moments(NamedTuple):
    """The rows' weights, which add up to 1, and each column's centre and reciprocal deviation.

    A fold gives some rows no weight, and a resample gives some more than one share.
    """

    weights: ndarray
    centres: ndarray
    factors: ndarray


class SampleTable(ABC):
    """n rows of p variables. `shift` is what was taken off each column when it was stored."""

    n: int
    p: int
    shift: ndarray

    @property
    def is_one_dense_panel(self) -> bool:
        """Whether a block of correlations is a single dense product."""
        return isinstance(self, ArrayTable) and self.n <= ROWS_AT_ONCE

    @abstractmethod
    def columns(self, variables: ndarray, rows: ndarray) -> ndarray:
        """A new float64 array of these rising rows, with a row for each variable."""

    @abstractmethod
    def means(self, weights: ndarray) -> ndarray:
        """Each column's weighted mean."""

    @abstractmethod
    def variances(self, weights: ndarray, centres: ndarray) -> ndarray:
        """Each column's weighted mean square about its centre."""

    @abstractmethod
    def pair_correlations(self, i: ndarray, j: ndarray, moments: Moments) -> ndarray:
        """The correlation of each pair (i[k], j[k])."""

    def panels(self, variables: ndarray, moments: Moments, dtype: Any) -> Iterator[ndarray]:
        """Arrays P with a row for each variable, whose products PPᵀ add up to the correlations."""
        used = np.flatnonzero(moments.weights)
        for rows in _chunks(used, ROWS_AT_ONCE):
            source, places, taken = self._source(variables, rows)
            panel, roots = (
                np.empty((len(variables), len(rows)), dtype),
                moments.weights[rows] ** 0.5,
            )
            centres, factors = moments.centres[variables], moments.factors[variables]
            _fill_panel(source, places, taken, centres, factors, roots, panel)
            yield panel

    def _source(self, variables: ndarray, rows: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """An array with a row for each variable, and where these variables and rows are in it."""
        return self.columns(variables, rows), np.arange(len(variables)), np.arange(len(rows))

    def correlations(self, left: ndarray, right: ndarray, moments: Moments, dtype: Any) -> ndarray:
        """The block of correlations between two lists of variables, from products in `dtype`."""
        both = zip(*(self.panels(side, moments, dtype) for side in (left, right)), strict=True)
        products = (A @ B.T for A, B in both)
        block = next(products)
        for product in products:
            block = np.add(block, product, dtype=np.float64)
        return block


class ArrayTable(SampleTable):
    """A dense table. It is copied if there is ample room, and otherwise read where it lies."""

    def __init__(self, X: ndarray) -> None:
        self.n, self.p = X.shape
        self.shift = np.zeros(self.p)
        self._copied = _has_room_to_copy(X.shape)
        self._variables = np.array(X.T, np.float64, order="C") if self._copied else X.T

    def columns(self, variables: ndarray, rows: ndarray) -> ndarray:
        if len(rows) == self.n:
            return np.ascontiguousarray(self._variables[variables], np.float64)
        return np.ascontiguousarray(self._variables[np.ix_(variables, rows)], np.float64)

    def means(self, weights: ndarray) -> ndarray:
        return np.concatenate([columns @ weights for _, columns in self._all_columns()])

    def variances(self, weights: ndarray, centres: ndarray) -> ndarray:
        squares = ((columns - centres[which, None]) ** 2 for which, columns in self._all_columns())
        return np.concatenate([square @ weights for square in squares])

    def pair_correlations(self, i: ndarray, j: ndarray, moments: Moments) -> ndarray:
        weights, centres, factors = moments
        products, pairs = np.empty(len(i)), np.stack([i, j], 1).astype(np.int64)

        def in_place(first: int, last: int) -> None:
            part = slice(first, last)
            _centred_products(self._variables, centres, weights, pairs[part], products[part])

        if self._copied:
            in_parts(in_place, len(i), self.n)
        else:
            for part in _chunks(np.arange(len(i)), max(_CHUNK // self.n, 1)):
                needed, places = np.unique(pairs[part], return_inverse=True)
                columns, out = self.columns(needed, np.arange(self.n)), np.empty(len(part))
                _centred_products(columns, centres[needed], weights, places.reshape(-1, 2), out)
                products[part] = out
        return products * (factors[i] * factors[j])

    def _source(self, variables: ndarray, rows: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        if self._copied:
            return self._variables, variables.astype(np.int64), rows
        return super()._source(variables, rows)

    def _all_columns(self) -> Iterator[tuple[ndarray, ndarray]]:
        for variables in _chunks(np.arange(self.p), max(_CHUNK // self.n, 1)):
            yield variables, self.columns(variables, np.arange(self.n))


class SparseTable(SampleTable):
    """A sparse table, which is centred only in the formulas: E[xy] − E[x]·b − a·E[y] + ab."""

    def __init__(self, X: Any) -> None:
        self.n, self.p = X.shape
        X = sparse.csc_array(X, dtype=np.float64, copy=True)
        X.sum_duplicates()
        # Only a column that is mostly filled can have a mean far above its deviation, which
        # would cancel the digits of that formula. Centring it adds few entries.
        self.shift = np.where(np.diff(X.indptr) > self.n / 2, X.mean(0), 0.0)
        self._X = X - sparse.csc_array(np.ones((self.n, 1))) @ sparse.csc_array(self.shift[None])

    def columns(self, variables: ndarray, rows: ndarray) -> ndarray:
        return self._X[:, variables][rows].T.toarray(order="C")

    def means(self, weights: ndarray) -> ndarray:
        return self._X.T @ weights

    def variances(self, weights: ndarray, centres: ndarray) -> ndarray:
        X = self._X
        column, weight = np.repeat(np.arange(self.p), np.diff(X.indptr)), weights[X.indices]
        stored = np.bincount(column, weight * (X.data - centres[column]) ** 2, self.p)
        has_zeros = np.bincount(column, weight > 0, self.p) < np.count_nonzero(weights)
        return stored + has_zeros * (1 - np.bincount(column, weight, self.p)) * centres**2

    def pair_correlations(self, i: ndarray, j: ndarray, moments: Moments) -> ndarray:
        weights, centres, factors = moments
        products, means = np.empty(len(i)), self.means(weights)
        at_once = max(_CHUNK * self.p // max(self._X.nnz, 1), 1)
        for first in range(0, len(i), at_once):
            part = slice(first, first + at_once)
            products[part] = (self._X[:, i[part]] * self._X[:, j[part]]).T @ weights
        products += (means - centres)[i] * (means - centres)[j] - means[i] * means[j]
        return products * (factors[i] * factors[j])

    def correlations(self, left: ndarray, right: ndarray, moments: Moments, dtype: Any) -> ndarray:
        weights, centres, factors = moments
        A, B = self._X[:, left], self._X[:, right]
        block = (A.T @ (sparse.diags_array(weights) @ B)).toarray(order="C")
        a, b = A.T @ weights, B.T @ weights
        block += np.stack([a - centres[left], -a], 1) @ np.stack([b - centres[right], b])
        block *= factors[left, None]
        block *= factors[right]
        return block


def sample_table(X: Any) -> SampleTable:
    """Check the shape and the type of a user's table, and choose how to read it."""
    if not sparse.issparse(X):
        X = np.asarray(unwrapped(X))
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(
            f"X has shape {X.shape}. Pass a table with a row for each sample and a "
            "column for each variable."
        )
    if X.dtype.kind not in "biuf":
        raise ValueError(f"X must hold real numbers, but it holds {X.dtype}. Convert it to float.")
    if not sparse.issparse(X):
        return ArrayTable(X)
    # Densifying it takes one copy, and transposing that another.
    if X.nnz > _DENSE_FROM * X.shape[0] * X.shape[1] and _has_room_to_copy((2, *X.shape)):
        return ArrayTable(X.toarray())
    return SparseTable(X)


def _has_room_to_copy(shape: tuple[int, ...]) -> bool:
    return 8 * np.prod(shape, dtype=float) <= _SHARE_FOR_A_COPY * free_memory()[0]


def _chunks(indices: ndarray, size: int) -> Iterator[ndarray]:
    return (indices[first : first + size] for first in range(0, len(indices), size))


@exact_kernel
def _fill_panel(
    source: ndarray,
    places: ndarray,
    taken: ndarray,
    centres: ndarray,
    factors: ndarray,
    roots: ndarray,
    panel: ndarray,
) -> None:
    for a in range(len(panel)):
        values, centre, factor = source[places[a]], centres[a], factors[a]
        for k in range(len(taken)):
            panel[a, k] = (values[np.uint64(taken[k])] - centre) * (factor * roots[k])


@kernel
def _centred_products(
    columns: ndarray, centres: ndarray, weights: ndarray, pairs: ndarray, out: ndarray
) -> None:
    for pair in range(len(out)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        x, y, a, b, total = columns[i], columns[j], centres[i], centres[j], 0.0
        for k in range(len(weights)):
            total += weights[k] * ((x[k] - a) * (y[k] - b))
        out[pair] = total
