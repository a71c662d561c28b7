"""A dense covariance C of block descent, as it is kept for the certificate."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse


@dataclass(frozen=True)
class PackedCore:
    """C on the correlation scale, as the sum of a sparse matrix and a packed symmetric one.

    Attributes
    ----------
    near_edge : sparse array
        In float64, the entries that are on the edge of their box or near it.
    triangle : array
        The upper triangle with its diagonal, row after row, and zero at those entries.
    deviations : array
        They take C back to the units of S.
    """

    near_edge: sparse.csr_array
    triangle: ndarray
    deviations: ndarray

    def row(self, i: int, columns: ndarray) -> ndarray:
        """C at these columns of row i, in the units of S."""
        upper, lower = np.minimum(i, columns), np.maximum(i, columns)
        packed = self.triangle[row_start(upper, len(self.deviations)) + lower - upper]
        correlations = packed + self.near_edge[[i]].toarray()[0, columns]
        return correlations * (self.deviations[i] * self.deviations[columns])


def row_start(i: ndarray, p: int) -> ndarray:
    """Where the diagonal entry of each row i lies in a packed triangle."""
    return i * p - i * (i - 1) // 2
