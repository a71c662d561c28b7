"""The factorisation of a sparse symmetric matrix: SuperLU, and LAPACK for a core that fills in."""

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
# A band is the worst case: the ordering that is then used needs a tenth of its work or less.
_QUICK_BAND_WORK = 3e10
# The core begins at the first column that is this long, beside the rows that are left.
_CORE_FROM = 0.15
# Columns of the core that are solved for at once.
_SLAB = 256
_BYTES_PER_ENTRY = 32
# Steps of the power method in `dominance`, and what rounding may add to it.
_DOMINANCE_STEPS, _ROUNDING = 30, 1e-10
# With no pivoting, the diagonal of U is that of LDLᵀ.
_SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


class SparseCholesky:
    """A factorisation of a positive definite matrix, with its log determinant."""

    def __init__(self, order: ndarray, front: Any, links: Any, core: ndarray) -> None:
        self._order, self._front, self._links, self._core = order, front, links, core
        self.logdet = float(np.log(front.U.diagonal()).sum() + 2 * np.log(np.diag(core)).sum())

    @classmethod
    def of(cls, A: Any) -> Self | None:
        """None if A is not positive definite. Raises MemoryError if the factor would not fit."""
        A = sparse.csc_array(A)
        if not (np.isfinite(A.data).all() and (A.diagonal() > 0).all()):
            return None
        order, split = _plan(A)
        A = A[order][:, order]
        try:
            front = splu(sparse.csc_matrix(A[:split, :split]), "NATURAL", **_SYMMETRIC)
        except RuntimeError:  # A pivot is exactly zero.
            return None
        if not (np.array_equal(front.perm_r, front.perm_c) and (front.U.diagonal() > 0).all()):
            return None
        links, core = A[:split, split:], A[split:, split:].toarray(order="F")
        for first in range(0, len(core), _SLAB):
            slab = slice(first, first + _SLAB)
            core[:, slab] -= links.T @ front.solve(links[:, slab].toarray())
        if len(core):
            core, failed = linalg.lapack.dpotrf(core, lower=True, clean=False, overwrite_a=True)
            if failed:
                return None
        return cls(order, front, links, core)

    def solve(self, B: ndarray) -> ndarray:
        """A⁻¹B, for a vector or a matrix."""
        head, tail = np.split(np.asarray(B, float)[self._order], [self._links.shape[0]])
        if len(tail):
            tail = tail - self._links.T @ self._front.solve(head)
            tail = linalg.cho_solve((self._core, True), tail, check_finite=False)
        solved = np.empty(B.shape)
        solved[self._order] = np.concatenate([self._front.solve(head - self._links @ tail), tail])
        return solved


def is_definite(A: sparse.csr_array, floor: float = 0.0) -> bool:
    """Whether every eigenvalue is above the floor."""
    shifted = sparse.csr_array(A - floor * sparse.eye_array(A.shape[0]))
    return dominance(shifted) > _ROUNDING or SparseCholesky.of(shifted) is not None


def dominance(A: sparse.csr_array) -> float:
    """A lower bound on the eigenvalues of A with a unit diagonal, which needs no factor.

    By Gershgorin's discs, they exceed 1 − max(Nv/v) for any positive v, where N is |off-diagonal|.
    """
    diagonal = A.diagonal()
    if not (diagonal > 0).all():
        return -math.inf
    links = abs(scale_in_place(off_diagonal(A), diagonal**-0.5))
    v, bound = np.ones(len(diagonal)), -math.inf
    for _ in range(_DOMINANCE_STEPS):
        pulled = links @ v
        bound = max(bound, 1 - float(np.max(pulled / v)))
        v = np.maximum((v + pulled) / np.max(v + pulled), np.finfo(float).tiny ** 0.5)
    return bound


def is_thin(A: sparse.csr_array) -> bool:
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
    # Counting costs a step for each entry, and past this many not even a dense core would fit.
    if not _count_columns(ordered.indptr, ordered.indices, free / 16, lengths):
        raise MemoryError(refusal)
    split = p
    if np.sum(lengths**2) > _QUICK_WORK:
        split = max(int(np.argmax(lengths >= _CORE_FROM * np.arange(p, 0, -1))), 1)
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
