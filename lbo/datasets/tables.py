"""Training problems cut from a user's own tables. They need no truth."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets.mixture import Instance
from lbo.datasets.sampling import sample_covariance
from lbo.files import read_table


def file_correlation(path: str, X: ndarray) -> ndarray:
    """The correlation matrix of the samples that were read from `path`."""
    if np.isnan(X).any():
        raise ValueError(f"{path} has missing values. Drop or fill them in first.")
    if not X.std(0).all():
        raise ValueError(f"{path} has a constant column. Remove it.")
    return np.atleast_2d(np.corrcoef(X, rowvar=False))


class Tables:
    """Draws a file, p of its variables, and a window of its rows or half to all of them.

    Parameters
    ----------
    paths : path or list of paths
        Tables of samples, in any format that `lbo fit` reads.
    precomputed : bool
        The files hold covariance matrices instead.
    standardize : bool
        Train on correlations.
    window : int, optional
        Draw this many consecutive rows, as a rolling window does.
    """

    def __init__(
        self,
        paths: str | Sequence[str],
        precomputed: bool = False,
        standardize: bool = True,
        window: int | None = None,
    ) -> None:
        if window is not None and not (isinstance(window, Integral) and window >= 2):
            raise ValueError(f"window is {window!r}, but it must be a whole number of rows ≥ 2.")
        if window is not None and precomputed:
            raise ValueError("A covariance matrix has no windows. Remove data.source.window.")
        self.precomputed, self.standardize, self.window = precomputed, standardize, window
        self.tables = []
        for path in [paths] if isinstance(paths, str | Path) else paths:
            values = read_table(path).dense()
            if np.isnan(values).any():
                raise ValueError(f"{path} has missing values. Drop or fill them in first.")
            if precomputed and not (len(values) == len(values.T) and np.allclose(values, values.T)):
                raise ValueError(f"{path} is not symmetric. Set data.source.precomputed=false.")
            if not (np.diag(values) > 0 if precomputed else values.std(0) > 0).all():
                raise ValueError(f"{path} has a constant column. Remove it.")
            if window is not None and len(values) < window:
                raise ValueError(f"{path} has {len(values)} rows. Lower data.source.window.")
            self.tables.append(values)
        if not self.tables:
            raise ValueError("There is no file to train on. Pass data.source.paths=[a.csv,b.csv].")

    def __call__(self, rng: Generator, p: int) -> Instance:
        """A size that no table reaches is lowered to the widest table's."""
        p = min(p, max(table.shape[1] for table in self.tables))
        wide = [table for table in self.tables if table.shape[1] >= p]
        table = wide[rng.integers(len(wide))]
        n, columns = len(table), rng.permutation(table.shape[1])[:p]
        if self.precomputed:
            S = table[np.ix_(columns, columns)]
        else:
            X = table[self._rows(rng, n)][:, columns]
            X = X if X.std(0).all() else table[:, columns]
            S, n = sample_covariance(X), len(X)
        deviations = np.sqrt(np.diag(S))
        return Instance(S / np.outer(deviations, deviations) if self.standardize else S, n)

    def _rows(self, rng: Generator, n: int) -> np.ndarray:
        if self.window is None:
            return rng.permutation(n)[: rng.integers((n + 1) // 2, n + 1)]
        return rng.integers(n - self.window + 1) + np.arange(self.window)
