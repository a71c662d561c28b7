"""A covariance matrix S that gives blocks and single entries on request."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar

import numpy as np
from numpy import ndarray

from lbo import workers
from lbo.inputs.arrays import refuse_extreme
from lbo.inputs.tiled.screening import Pairs, Probe, screened, tiles, upper_tiles
from lbo.inputs.tiled.tables import ROWS_AT_ONCE, Moments, SampleTable, sample_table
from lbo.linalg import fixed_point
from lbo.wording import listed

T = TypeVar("T")

# A deviation below this share of the mean is only the rounding of that mean.
_ROUNDING = 64 * float(np.finfo(float).eps)


class TiledCovariance(ABC):
    """Sᵢⱼ = Rᵢⱼ·σᵢσⱼ, for correlations R and `deviations` σ. It remembers its last pass.

    `float32_error` bounds the error of a correlation that is computed in float32.
    """

    deviations: ndarray
    float32_error: float
    _pairs: Pairs | None = None

    def __len__(self) -> int:
        return len(self.deviations)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self)

    def diagonal(self) -> ndarray:
        """The variances."""
        return self.deviations**2

    @abstractmethod
    def correlations(self, left: ndarray, right: ndarray, dtype: Any = np.float64) -> ndarray:
        """A new array: the block of R between two lists of variables, but for its diagonal."""

    @abstractmethod
    def pair_correlations(self, i: ndarray, j: ndarray) -> ndarray:
        """R at each pair (i[k], j[k]) of different variables."""

    def rough_correlations(self, left: ndarray, right: ndarray) -> tuple[ndarray, float]:
        """A block of R in the quickest way, and a bound on the error of its entries."""
        return self.correlations(left, right, np.float32), self.float32_error

    def block(self, variables: ndarray) -> ndarray:
        """S on these variables, exactly symmetric."""
        deviations = self.deviations[variables]
        R = self.correlations(variables, variables)
        R = (R + R.T) / 2
        np.fill_diagonal(R, 1)
        R *= np.outer(deviations, deviations)
        return R

    def entries(self, i: ndarray, j: ndarray) -> ndarray:
        """S at each pair (i[k], j[k])."""
        R = np.where(i == j, 1.0, self.pair_correlations(i, j))
        return R * (self.deviations[i] * self.deviations[j])

    def pairs_above(self, level: float) -> Pairs:
        """The pairs with |S| above the level, from an earlier pass if that went as low."""
        if self._pairs is None or self._pairs.level > level:
            self._pairs = screened(self, level)
        return self._pairs.above(level)

    def largest_entry(self) -> float:
        """The largest |Sᵢⱼ| off the diagonal; or the level of the last pass, if none was above."""
        pairs = self._pairs
        if pairs is None:
            pairs = self.pairs_above(Probe(self).level_for(len(self)))
        return float(np.abs(pairs.values).max(initial=pairs.level))

    def squared_norm(self) -> float:
        """‖S‖², over all entries."""
        total, variances = float(np.sum(self.diagonal() ** 2)), self.diagonal()
        for left, right in upper_tiles(len(self)):
            R = self.correlations(left, right)
            R = np.triu(R, 1) if right is left else R
            total += 2 * float(variances[left] @ R**2 @ variances[right])
        return total

    def each(self, function: Callable[[Any, Any], T], items: Iterable[Any]) -> Iterator[T]:
        """`function(item, self)` for each item, on the cluster if there is one."""
        return workers.each(function, items, self)

    def __getstate__(self) -> dict[str, Any]:
        """A worker has no use for the pass."""
        return {name: value for name, value in vars(self).items() if name != "_pairs"}


class StoredCovariance(TiledCovariance):
    """A symmetric array that is already in memory."""

    float32_error = 0.0

    def __init__(self, S: ndarray) -> None:
        self._S, self.deviations = S, np.sqrt(np.diag(S))
        self._factors = _reciprocal(self.deviations)

    def correlations(self, left: ndarray, right: ndarray, dtype: Any = np.float64) -> ndarray:
        return self._S[np.ix_(left, right)] * np.outer(self._factors[left], self._factors[right])

    def pair_correlations(self, i: ndarray, j: ndarray) -> ndarray:
        return self._S[i, j] * (self._factors[i] * self._factors[j])


class SampleCovariance(TiledCovariance):
    """XᵀX/n of a table's centred rows, over the outer product of `scales`."""

    def __init__(
        self, table: SampleTable, moments: Moments, deviations: ndarray, scales: ndarray
    ) -> None:
        self.table, self.moments, self.deviations, self.scales = table, moments, deviations, scales
        # Each of the terms of a sum is rounded, and so is each of its two factors.
        self.float32_error = (min(table.n, ROWS_AT_ONCE) + 4) * 2.0**-24

    @classmethod
    def of(
        cls,
        X: Any,
        standardize: bool = False,
        centred: bool = False,
        weights: ndarray | None = None,
    ) -> Self:
        """From a user's table. With `centred`, the means are taken to be zero."""
        table = sample_table(X)
        if table.n < 2:
            raise ValueError("X has one row, but a covariance needs at least two samples.")
        shares = np.full(table.n, 1 / table.n) if weights is None else weights / weights.sum()
        with np.errstate(invalid="ignore", over="ignore"):
            moments, deviations = _moments(table, shares, -table.shift if centred else None)
        if not np.isfinite(deviations).all():
            columns = listed([str(j) for j in np.flatnonzero(~np.isfinite(deviations))])
            raise ValueError(
                f"X has missing, infinite or overflowing values, in the columns {columns}. Drop "
                "or fill in those that are missing, and rescale those that are too large."
            )
        # Where the squares underflow to zero, only the mean still shows the size of the values.
        refuse_extreme(np.where(deviations > 0, deviations, np.abs(moments.centres + table.shift)))
        scales = np.where(deviations > 0, deviations, 1.0) if standardize else np.ones(table.p)
        return cls(table, moments, deviations / scales, scales)

    @classmethod
    def about(cls, X: Any, location: ndarray, scales: ndarray) -> Self:
        """Of new rows, about the centres and in the units of an earlier table."""
        table = sample_table(X)
        moments, deviations = _moments(table, np.full(table.n, 1 / table.n), location - table.shift)
        return cls(table, moments, deviations / scales, scales)

    @property
    def location(self) -> ndarray:
        """The centres, in the table's own units."""
        return self.moments.centres + self.table.shift

    def of_rows(self, rows: ndarray, centres: ndarray | None = None) -> Self:
        """Of some rows, which may repeat, in the same units; about their mean or `centres`."""
        repeats = np.bincount(rows, minlength=self.table.n)
        return self.weighed(repeats * self.moments.weights, centres)

    def weighed(self, shares: ndarray, centres: ndarray | None = None) -> Self:
        """With these relative weights of the rows, in the same units."""
        moments, deviations = _moments(self.table, shares / shares.sum(), centres)
        return type(self)(self.table, moments, deviations / self.scales, self.scales)

    def correlations(self, left: ndarray, right: ndarray, dtype: Any = np.float64) -> ndarray:
        return self.table.correlations(left, right, self.moments, dtype)

    def pair_correlations(self, i: ndarray, j: ndarray) -> ndarray:
        return self.table.pair_correlations(i, j, self.moments)

    def rough_correlations(self, left: ndarray, right: ndarray) -> tuple[ndarray, float]:
        """The error of fixed point grows as √n, so it serves only for a single panel."""
        if not (fixed_point.IS_FAST and self.table.is_one_dense_panel):
            return super().rough_correlations(left, right)
        (A,), (B,) = (self.table.panels(side, self.moments, np.float32) for side in (left, right))
        return fixed_point.product(A, B), fixed_point.product_error(A.shape[1])

    def panels(self) -> Iterator[ndarray]:
        """Arrays P of p rows, whose products PPᵀ add up to S."""
        for panel in self.table.panels(np.arange(len(self)), self.moments, np.float64):
            panel *= self.deviations[:, None]
            yield panel

    def squared_norm(self) -> float:
        """With few rows it comes from the products of the rows, since ‖PPᵀ‖ = ‖PᵀP‖."""
        if np.count_nonzero(self.moments.weights) > min(len(self), ROWS_AT_ONCE):
            return super().squared_norm()
        gram: Any = 0.0
        for variables in tiles(len(self)):
            (panel,) = self.table.panels(variables, self.moments, np.float64)
            panel *= self.deviations[variables, None]
            gram = gram + panel.T @ panel
        without_data = self.diagonal()[self.moments.factors == 0]
        return float(np.sum(gram**2) + np.sum(without_data**2))

    def each(self, function: Callable[[Any, Any], T], items: Iterable[Any]) -> Iterator[T]:
        """All folds and resamples share one table, which a cluster gets only once."""
        if not workers.on_cluster():
            return super().each(function, items)
        view = _View(function, self.moments, self.deviations, self.scales)
        return workers.each(_with_table, items, view, self.table)


class _View:
    """A function of a covariance, and all of that covariance but its table."""

    def __init__(self, function: Callable[[Any, Any], Any], *parts: Any) -> None:
        self.function, self.parts = function, parts


def _with_table(item: Any, view: _View, table: SampleTable) -> Any:
    return view.function(item, SampleCovariance(table, *view.parts))


def _moments(
    table: SampleTable, shares: ndarray, centres: ndarray | None
) -> tuple[Moments, ndarray]:
    """A constant column gets the deviation 0, and no correlation with any other."""
    centres = table.means(shares) if centres is None else centres
    deviations = np.sqrt(table.variances(shares, centres))
    deviations[deviations < _ROUNDING * np.abs(centres + table.shift)] = 0
    return Moments(shares, centres, _reciprocal(deviations)), deviations


def _reciprocal(deviations: ndarray) -> ndarray:
    return np.divide(1, deviations, out=np.zeros(len(deviations)), where=deviations > 0)
