"""The eigenpairs beyond the limits, followed from stage to stage by matrix products.

A symmetric matrix is the upper triangle of a C-ordered array. Bases are Fortran-ordered.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.linalg import get_blas_funcs

from lbo.linalg.lapack import require_success, routine

# Eigenvalues just within a limit may cross it, so the basis holds this share and this many more.
_SPARE_SHARE, _SPARE = 0.1, 24
# The nearest spares are kept exact too, or one could cross while its Ritz value stayed within.
_NEAREST = 8
# With a basis of more than this share of the variables, following costs as much as decomposing.
_WIDEST = 0.62
# The other eigenpairs are too stale to precondition once the basis has turned by this angle.
_LARGEST_TURN = 0.2


@dataclass
class Eigenpairs:
    """Rising `values`, among them all that are beyond the limits, and their vectors in `basis`.

    Attributes
    ----------
    rest, rest_values : ndarray or None
        The other eigenpairs at the last full decomposition, which only precondition. None if
        `basis` is complete.
    low : int
        How many of the pairs belong to the floor. The others belong to the ceiling.
    turn : float
        The root mean square angle of each correction since then, added up.
    """

    values: ndarray
    basis: ndarray
    rest: ndarray | None = None
    rest_values: ndarray | None = None
    low: int = 0
    turn: float = 0.0
    age: int = 0

    @classmethod
    def of(cls, A: ndarray, limits: tuple[float, float] | None) -> "Eigenpairs":
        """From a full decomposition, which overwrites A. Without limits, every pair is kept."""
        values, Q, info = routine("syevd", A)(A.T, lower=True, overwrite_a=True)
        require_success(info)
        p = len(A)
        if limits is None:
            return cls(values, Q)
        low = _with_spares(int((values < limits[0]).sum()))
        high = _with_spares(int((values > limits[1]).sum())) if limits[1] < math.inf else 0
        if low + high > _WIDEST * p:
            return cls(values, Q)
        kept, rest = np.r_[:low, p - high : p], slice(low, p - high)
        others = np.array(Q[:, rest], np.float32, order="F")
        return cls(values[kept], np.asfortranarray(Q[:, kept]), others, values[rest], low)

    def follow(self, A: ndarray, limits: tuple[float, float]) -> bool:
        """Move to a nearby A: Rayleigh–Ritz on the basis, then a first-order step out of it.

        False if a full decomposition is needed instead.
        """
        if self.rest is None or self.rest_values is None or self.turn > _LARGEST_TURN:
            return False
        gemm, V = _blas("gemm", A), self.basis.astype(A.dtype, order="F", copy=False)
        AV = _blas("symm", A)(1.0, A.T, V, lower=True)
        gram = _blas("syrk", A)(1.0, V, trans=True, lower=True)
        values, rotation, info = routine("sygvd", A)(gemm(1.0, V, AV, trans_a=True), gram, uplo="L")
        corrected = self._worth_correcting(values, limits) if info == 0 else None
        if corrected is None:
            return False
        V = gemm(1.0, V, rotation)
        residual = gemm(1.0, AV, rotation[:, corrected])
        residual -= V[:, corrected] * values[corrected]
        single = _blas("gemm", self.rest)
        outside = single(1.0, self.rest, residual.astype(np.float32, copy=False), trans_a=True)
        # A spare is taken to lie at its limit, which keeps it apart from the other eigenvalues.
        is_low = np.arange(len(values))[corrected] < self.low
        own = values[corrected]
        apart = np.where(is_low, np.minimum(own, limits[0]), np.maximum(own, limits[1]))
        angles = outside / (self.rest_values[:, None] - apart).astype(np.float32)
        V[:, corrected] -= single(1.0, self.rest, angles)
        values[corrected] -= np.einsum("ij,ij->j", outside, angles)
        self.turn += math.sqrt(float(np.einsum("ij,ij->", angles, angles)) / len(own))
        self.values, self.basis, self.age = values, V, self.age + 1
        return True

    def compose(self, values: ndarray, out: ndarray) -> None:
        """out ← V diag(values) Vᵀ. It may not share memory with the basis."""
        syrk, keep = _blas("syrk", out), 0.0
        for sign in (1.0, -1.0):
            chosen = sign * values > 0
            if chosen.any():
                factor = self.basis[:, chosen]
                factor *= np.sqrt(sign * values[chosen]).astype(out.dtype)
                syrk(sign, factor, beta=keep, c=out.T, lower=True, overwrite_c=True)
                keep = 1.0
        if not keep:
            out.fill(0)

    def _worth_correcting(self, values: ndarray, limits: tuple[float, float]) -> ndarray | None:
        """The pairs beyond the limits and the nearest spares; None if too few spares are left."""
        low = int((values < limits[0]).sum()) + _NEAREST
        high = int((values > limits[1]).sum()) + _NEAREST if limits[1] < math.inf else 0
        count = len(values)
        if low > self.low or high > count - self.low:
            return None
        return np.r_[:low, count - high : count]


def _with_spares(count: int) -> int:
    return count + int(_SPARE_SHARE * count) + _SPARE


def _blas(name: str, like: ndarray) -> Any:
    return get_blas_funcs(name, dtype=like.dtype)
