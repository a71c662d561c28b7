"""`Samples` whose covariance is never formed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from lbo.estimators.samples import Samples, refuse_constant, warn_of_constants
from lbo.inputs.tiled import SampleCovariance

# Values of the table that are kept at hand to judge its rows by, in at most so many columns.
_EXCERPT, _MOST_COLUMNS = 2_000_000, 500


@dataclass(frozen=True)
class TiledSamples(Samples):
    """`S` is a `SampleCovariance`. `X` has every row, but only some of the columns."""

    S: Any

    @classmethod
    def of_large_table(
        cls, X: Any, names: list[str], centred: bool, standardize: bool, weights: ndarray | None
    ) -> Self:
        """From complete rows, in an array, a memory map or a sparse matrix."""
        S, (n, p) = SampleCovariance.of(X, standardize, centred, weights), X.shape
        refuse_constant(S.deviations == 0, names)
        count = min(max(_EXCERPT // n, 2), _MOST_COLUMNS, p)
        excerpt = S.table.columns(_spread(count, p), np.arange(n)).T
        return cls(excerpt, n, names, S, S.scales, S.location, "pearson", centred, weights)

    @property
    def excerpt(self) -> ndarray:
        """The positions of the columns that X has."""
        return _spread(self.rows("The excerpt").shape[1], len(self.S))

    @property
    def names_of_columns(self) -> list[str]:
        return [self.names[j] for j in self.excerpt]

    @cached_property
    def counts(self) -> ndarray:
        """One number, which holds for every pair."""
        return np.array(self.size("Counting each pair's rows"))

    @property
    def is_patchy(self) -> bool:
        return False

    def strongest_evidence(self, level: float) -> float:
        """Only where it is above the level, which is all that a caller asks."""
        unit = SampleCovariance(self.S.table, self.S.moments, np.ones(len(self.S)), self.scales)
        S = self.S if (self.S.deviations == 1).all() else unit
        return float(np.abs(S.pairs_above(level).values).max(initial=0))

    def subset(self, rows: ndarray) -> Self:
        S = self.S.of_rows(rows, self._fixed_centres)
        flat = np.flatnonzero(S.deviations == 0)
        S.deviations[flat] = self.S.deviations[flat]
        warn_of_constants(flat, self.names)
        X, weights = self.rows("Resampling")[rows], self._weights(rows)
        return replace(self, X=X, n=len(X), S=S, weights=weights, kept=None)

    def fold(self, training: ndarray, test: ndarray) -> tuple[Any, Any]:
        S = self.subset(training).S
        return S, self.S.of_rows(test, S.moments.centres)

    @property
    def _fixed_centres(self) -> ndarray | None:
        return self.S.moments.centres if self.centred else None


def _spread(count: int, p: int) -> ndarray:
    return np.arange(count) * p // count
