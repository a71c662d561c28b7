"""The Cholesky factorisation of a sparse symmetric matrix.

After a fill-reducing ordering, SuperLU factorises the leading block. The Schur complement of the
trailing variables fills in almost completely, so LAPACK factorises that as a dense matrix.
"""

import math
from typing import Any, Self

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from lbo.linalg.compiled import kernel
from lbo.linalg.sparse import off_diagonal, scale_in_place
from lbo.memory import free_memory

# Work is the sum of the squared lengths of the factor's columns. SuperLU does about 2e9 of it in a
# second, and LAPACK some twenty times as much.
_QUICK_WORK = 1e10
# The work for a banded ordering is an easy upper estimate. The minimum-degree ordering that is
# really used needs a tenth of it or less.
_QUICK_BAND_WORK = 3e10
# The dense block begins at the first column of the factor that has this share of non-zeros.
_DENSE_FROM = 0.15
# Columns of the Schur complement that are solved for at once.
_SLAB = 256
# SuperLU stores both L and U, with their indices.
_BYTES_PER_ENTRY = 32
# Steps of the power method in `dominance`, and what rounding may add to it.
_DOMINANCE_STEPS, _ROUNDING = 30, 1e-10
# With no pivoting, the diagonal of U is that of LDLᵀ.
_SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


class SparseCholesky:
    """A factorisation of a positive definite matrix, with its log determinant."""

    def __init__(self, order: ndarray, leading: Any, coupling: Any, schur: ndarray) -> None:
        self._order, self._leading, self._coupling, self._schur = order, leading, coupling, schur
        self.logdet = float(np.log(leading.U.diagonal()).sum() + 2 * np.log(np.diag(schur)).sum())

    @classmethod
    def of(cls, A: Any) -> Self | None:
        """None if A is not positive definite. Raises MemoryError if the factor would not fit."""
        A = sparse.csc_array(A)
        if not (np.isfinite(A.data).all() and (A.diagonal() > 0).all()):
            return None
        order, split = _plan(A)
        A = A[order][:, order]
        try:
            leading = splu(sparse.csc_matrix(A[:split, :split]), "NATURAL", **_SYMMETRIC)
        except RuntimeError:  # A pivot is exactly zero.
            return None
        if not (
            np.array_equal(leading.perm_r, leading.perm_c) and (leading.U.diagonal() > 0).all()
        ):
            return None
        coupling, schur = A[:split, split:], A[split:, split:].toarray(order="F")
        for first in range(0, len(schur), _SLAB):
            slab = slice(first, first + _SLAB)
            schur[:, slab] -= coupling.T @ leading.solve(coupling[:, slab].toarray())
        if len(schur):
            schur, failed = linalg.lapack.dpotrf(schur, lower=True, clean=False, overwrite_a=True)
            if failed:
                return None
        return cls(order, leading, coupling, schur)

    def solve(self, B: ndarray) -> ndarray:
        """A⁻¹B, for a vector or a matrix."""
        head, tail = np.split(np.asarray(B, float)[self._order], [self._coupling.shape[0]])
        if len(tail):
            tail = tail - self._coupling.T @ self._leading.solve(head)
            tail = linalg.cho_solve((self._schur, True), tail, check_finite=False)
        solved = np.empty(B.shape)
        solved[self._order] = np.concatenate(
            [self._leading.solve(head - self._coupling @ tail), tail]
        )
        return solved


def is_definite(A: sparse.csr_array, floor: float = 0.0) -> bool:
    """Whether every eigenvalue is above the floor."""
    shifted = sparse.csr_array(A - floor * sparse.eye_array(A.shape[0]))
    return dominance(shifted) > _ROUNDING or SparseCholesky.of(shifted) is not None


def dominance(A: sparse.csr_array) -> float:
    """A lower bound on the eigenvalues of A scaled to a unit diagonal, by diagonal dominance.

    By Gershgorin's discs they exceed 1 − max(Nv/v) for any positive v, where N is |off-diagonal|.
    The best v is the leading eigenvector of N, which the power method approaches.
    """
    diagonal = A.diagonal()
    if not (diagonal > 0).all():
        return -math.inf
    N = abs(scale_in_place(off_diagonal(A), diagonal**-0.5))
    v, bound = np.ones(len(diagonal)), -math.inf
    for _ in range(_DOMINANCE_STEPS):
        Nv = N @ v
        bound = max(bound, 1 - float(np.max(Nv / v)))
        v = np.maximum((v + Nv) / np.max(v + Nv), np.finfo(float).tiny ** 0.5)
    return bound


def has_narrow_band(A: sparse.csr_array) -> bool:
    """Whether A has a band so narrow that it is sure to factorise within seconds."""
    order = reverse_cuthill_mckee(A, symmetric_mode=True)
    place = np.empty(len(order))
    place[order] = np.arange(len(order))
    widths = place - np.minimum.reduceat(place[A.indices], A.indptr[:-1])
    return bool(np.sum(widths**2) <= _QUICK_BAND_WORK)


def _plan(A: sparse.csc_array) -> tuple[ndarray, int]:
    """An order of elimination, and how many of its variables SuperLU takes."""
    p = A.shape[0]
    # SciPy gives its ordering only with a factor, so ask for one that drops every entry.
    pattern = sparse.csc_matrix((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
    pattern.setdiag(p)
    incomplete = spilu(pattern, drop_tol=p, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC)
    order = np.argsort(incomplete.perm_c)
    ordered, lengths = A[order][:, order], np.ones(p)
    free, limit = free_memory()
    refusal = (
        f"The factor of a sparse matrix of {p} variables needs more than the "
        f"{max(free, 0) / 1e9:.1f} GB that is free {limit}. Raise the penalty, keep fewer "
        "variables, or allow the process more memory."
    )
    # Counting takes a step for each entry of the factor, so it stops once they could not fit in
    # memory even as a dense triangle.
    if not _count_columns(ordered.indptr, ordered.indices, free / 16, lengths):
        raise MemoryError(refusal)
    split = p
    if np.sum(lengths**2) > _QUICK_WORK:
        split = max(int(np.argmax(lengths >= _DENSE_FROM * np.arange(p, 0, -1))), 1)
    if _BYTES_PER_ENTRY * math.fsum(lengths[:split]) + 8.0 * (p - split) ** 2 > free:
        raise MemoryError(refusal)
    return order, split


@kernel
def _count_columns(indptr: ndarray, indices: ndarray, most: float, lengths: ndarray) -> bool:
    """Add to `lengths` the entries below each pivot, unless there are more than `most` in all.

    Row j of the factor is the part of the elimination tree between j and its entries in A.
    """
    p = len(lengths)
    parent, visited, total = np.full(p, -1), np.full(p, -1), 0
    for j in range(p):
        visited[j] = j
        for entry in range(indptr[j], indptr[j + 1]):
            i = np.int64(indices[entry])
            while i < j and visited[i] != j:
                visited[i] = j
                lengths[i] += 1
                total += 1
                if parent[i] < 0:
                    parent[i] = j
                i = parent[i]
        if total > most:
            return False
    return True
