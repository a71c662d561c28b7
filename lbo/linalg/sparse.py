"""Small helpers for sparse symmetric matrices in compressed rows."""

from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from lbo.linalg.compiled import inlined

# No certificate rests on these eigenpairs, so Lanczos's method may stop at this relative error, or
# after so many restarts.
_LANCZOS_ERROR, _MOST_RESTARTS = 1e-3, 100
# Pairs of rows that are gathered at once: few enough to stay in the cache.
_PAIRS_AT_ONCE = 2048


def rows_of(A: Any) -> ndarray:
    """The row index of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(len(A.indptr) - 1, dtype=np.int32), np.diff(A.indptr))


@inlined
def row_entries(indptr: ndarray, i: int) -> range:
    """For kernels: the entries of a compressed row. Unsigned, they need no test for a sign."""
    return range(np.uintp(indptr[i]), np.uintp(indptr[i + 1]))


def entries_at(A: Any, i: ndarray, j: ndarray) -> ndarray:
    """The entry at each pair (i[k], j[k]) of a dense or sparse matrix."""
    return np.asarray(A[i, j]).ravel() if len(i) else np.zeros(0)


def row_products(V: ndarray, i: ndarray, j: ndarray) -> ndarray:
    """VVᵀ at each pair (i[k], j[k])."""
    products = np.empty(len(i))
    for first in range(0, len(i), _PAIRS_AT_ONCE):
        part = slice(first, first + _PAIRS_AT_ONCE)
        np.einsum("ij,ij->i", V[i[part]], V[j[part]], out=products[part])
    return products


def lowest_eigenpairs(A: Any, count: int, unit: float) -> tuple[ndarray, ndarray]:
    """Approximate ones: all that converge, up to `count`. `unit` is a typical eigenvalue."""
    p = A.shape[0]
    # The shift keeps the sought eigenvalues away from zero, where a relative error means nothing.
    shifted = LinearOperator(A.shape, lambda v: A @ v / unit + v, dtype=float)
    settings = {"which": "SA", "tol": _LANCZOS_ERROR, "maxiter": _MOST_RESTARTS}
    try:
        values, vectors = eigsh(shifted, min(count, p // 2), v0=np.cos(np.arange(p)), **settings)
    except ArpackNoConvergence as partial:
        values, vectors = partial.eigenvalues, partial.eigenvectors
    return unit * (values - 1), vectors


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
