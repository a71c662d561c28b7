"""Small helpers for sparse symmetric matrices in compressed rows."""

from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse


def rows_of(A: Any) -> ndarray:
    """The row of each entry."""
    return np.repeat(np.arange(len(A.indptr) - 1, dtype=np.int32), np.diff(A.indptr))


def entries_at(A: Any, i: ndarray, j: ndarray) -> ndarray:
    """The entry at each pair (i[k], j[k]) of a dense or sparse matrix."""
    return np.asarray(A[i, j]).ravel() if len(i) else np.zeros(0)


def scale_in_place(A: sparse.csr_array, factors: ndarray) -> sparse.csr_array:
    """Aᵢⱼ·fᵢfⱼ, which keeps a symmetric matrix exactly so."""
    products = np.repeat(factors, np.diff(A.indptr))
    products *= factors[A.indices]
    A.data *= products
    return A


def count_edges(A: Any) -> int:
    """The pairs that are not zero in a dense or sparse symmetric matrix with a full diagonal."""
    count = A.count_nonzero() if sparse.issparse(A) else np.count_nonzero(A)
    return int(count - A.shape[0]) // 2


def off_diagonal(A: Any) -> Any:
    """A copy of a dense or sparse matrix, as floats, with zeros on its diagonal."""
    if sparse.issparse(A):
        return sparse.csr_array(sparse.triu(A, 1) + sparse.tril(A, -1), dtype=float)
    return np.where(np.eye(len(A), dtype=bool), 0.0, A)
