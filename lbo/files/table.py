"""A user's file as named columns of numbers, with a note of everything that was set aside."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy import ndarray

from lbo.memory import free_memory

# A fit holds the table, its centred copy and a fold of it.
_COPIES = 3


@dataclass(frozen=True)
class Table:
    """Named columns of numbers, as `read_table` gives them.

    Attributes
    ----------
    values : ndarray or scipy.sparse.csr_array
        Of shape (samples, len(names)), with NaN where a cell is missing. It is sparse only if
        the file's format is.
    names : list of str
        The variables' names, which are all different.
    notes : list of str
        What was set aside or guessed.
    labels : dict
        The columns that were set aside, such as dates and groups, as text for each sample.
    """

    values: Any
    names: list[str]
    notes: list[str]
    labels: dict[str, list[str]] = field(default_factory=dict)

    @property
    def is_sparse(self) -> bool:
        """Whether `values` is a SciPy sparse array."""
        return not isinstance(self.values, ndarray)

    def dense(self) -> ndarray:
        """The values as an array. Raises ValueError if a fit of them would not fit in memory."""
        if not self.is_sparse:
            return self.values
        n, p = self.values.shape
        needed, (free, where) = _COPIES * 8 * n * p, free_memory()
        if needed > free:
            raise ValueError(
                f"A fit of {n} samples of {p} variables needs {needed / 1e9:.1f} GB for the table "
                f"alone, and {free / 1e9:.1f} GB are free {where}. Keep fewer variables with --top."
            )
        return self.values.toarray()

    def select(self, keep: ndarray) -> Self:
        """A table of some of the variables.

        Parameters
        ----------
        keep : boolean array of shape (len(names),)
            True for each variable to keep.
        """
        if keep.all():
            return self
        values = self.values[:, np.flatnonzero(keep)]
        return replace(self, values=values, names=list(compress(self.names, keep)))

    def most_variable(self, count: int) -> Self:
        """The variables of largest variance, in their own order. A sparse table stays sparse.

        Parameters
        ----------
        count : int
            How many to keep. Missing values do not count towards a variance.
        """
        keep = np.zeros(len(self.names), bool)
        keep[np.argsort(-self.variances(), kind="stable")[:count]] = True
        return self.select(keep)

    def variances(self) -> ndarray:
        """Of each variable's values that are present, with their number as the divisor."""
        if not self.is_sparse:
            return np.ma.masked_invalid(self.values).var(0).filled(0)
        n, p = self.values.shape
        seen = ~np.isnan(self.values.data)
        stored, columns = self.values.data[seen], self.values.indices[seen]
        zeros = n - np.bincount(self.values.indices, minlength=p)
        counts = np.maximum(zeros + np.bincount(columns, minlength=p), 1)
        means = np.bincount(columns, stored, p) / counts
        return (np.bincount(columns, (stored - means[columns]) ** 2, p) + zeros * means**2) / counts


@dataclass(frozen=True)
class Input:
    """What a problem is posed on: samples, or a covariance matrix. `name` tells where it is."""

    name: str
    table: Table
    is_covariance: bool

    def variances(self) -> ndarray:
        return self.table.values.diagonal() if self.is_covariance else self.table.variances()

    def select(self, keep: ndarray) -> Self:
        """The variables that a mask marks. A covariance matrix loses the others' rows too."""
        table = self.table.select(keep)
        if self.is_covariance:
            table = replace(table, values=table.values[np.flatnonzero(keep)], labels={})
        return replace(self, table=table)
