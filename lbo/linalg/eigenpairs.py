"""The eigenpairs beyond two limits, followed by matrix products while the matrix changes slowly.

The method is written once, in what tensors and arrays have in common. `Eigenpairs` runs it in torch
on any device, and `TriangleEigenpairs` on one triangle of an array, through SciPy.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy import ndarray
from scipy.linalg import get_blas_funcs

from lbo.linalg.lapack import require_success, routine

# Eigenvalues just within a limit may cross it, so the basis also holds guard vectors for them:
# this share of those beyond the limit, and this many more.
_GUARD_SHARE, _GUARDS = 0.1, 24
# So many of the guards are corrected too, or one could cross while its Ritz value stayed within.
_NEAREST = 8
# With a basis of more than this share of the variables, following costs as much as decomposing.
_WIDEST = 0.62


@dataclass
class Eigenpairs:
    """Rising `values`, among them all that are beyond the limits, and their vectors in `basis`.

    Attributes
    ----------
    limits : (float, float) or None
        The floor and the ceiling, which may be infinite.
    rest, rest_values : tensor, array or None
        The other eigenpairs at the last full decomposition, which only precondition. None if
        `basis` is complete, and so cannot be followed.
    low : int
        How many of the pairs belong to the floor. The others belong to the ceiling.
    age, turn : int and float
        The number of corrections since then, and the sum of their root mean square angles.
    error : float
        ‖AV − VΘ‖ of the pairs beyond the limits, before the latest correction.
    """

    values: Any
    basis: Any
    limits: tuple[float, float] | None = None
    rest: Any = None
    rest_values: Any = None
    low: int = 0
    age: int = 0
    turn: float = 0.0
    error: float = 0.0

    @classmethod
    def of(cls, A: Any, limits: tuple[float, float] | None) -> Self:
        """From a full decomposition of one (p, p) matrix. Without limits, every pair is kept."""
        (values, Q), p = cls._decompose(A), len(A)
        if limits is None:
            return cls(values, Q)
        low = _with_guards(int((values < limits[0]).sum()))
        high = _with_guards(int((values > limits[1]).sum())) if limits[1] < math.inf else 0
        if low + high > _WIDEST * p:
            return cls(values, Q)
        kept, rest = np.r_[:low, p - high : p], slice(low, p - high)
        return cls(values[kept], Q[:, kept], limits, cls._rounded(Q[:, rest]), values[rest], low)

    def follow(self, A: Any) -> bool:
        """Move to a nearby A: Rayleigh–Ritz on the basis, then a first-order step out of it.

        False if a full decomposition is needed instead.
        """
        ritz = None if self.limits is None else self._rayleigh_ritz(A)
        if self.limits is None or ritz is None:
            return False
        (floor, ceiling), (values, rotation, V, AV) = self.limits, ritz
        low = int((values < floor).sum()) + _NEAREST
        high = int((values > ceiling).sum()) + _NEAREST if ceiling < math.inf else 0
        count = len(values)
        if low > self.low or high > count - self.low:
            return False  # So few guards are left that an eigenvalue may have been missed.
        corrected = _both_ends(low, high, count)
        V, shifts = self._product(V, rotation), 1.0 * values[corrected]  # A copy, to be clipped.
        residual = self._product(AV, rotation[:, corrected])
        residual -= V[:, corrected] * shifts
        outside = self._product(self.rest, _cast(residual, self.rest), transposed=True)
        # A guard is taken to lie at its limit, which keeps it apart from the other eigenvalues.
        shifts[:low], shifts[low:] = shifts[:low].clip(max=floor), shifts[low:].clip(min=ceiling)
        angles = outside / _cast(self.rest_values[:, None] - shifts, outside)
        V[:, corrected] -= self._product(self.rest, angles)
        values[corrected] -= self._column_products(outside, angles)
        beyond = (shifts < floor) | (shifts > ceiling)
        self.error = math.sqrt(float(self._column_products(residual, residual)[beyond].sum()))
        self.turn += math.sqrt(float(self._column_products(angles, angles).mean()))
        self.values, self.basis, self.age = values, V, self.age + 1
        return True

    def compose(self, values: Any) -> Any:
        """V diag(values) Vᵀ, symmetric up to rounding."""
        chosen = values != 0
        V = self.basis[:, chosen]
        return (V * values[chosen]) @ V.T

    @staticmethod
    def _decompose(A: Any) -> tuple[Any, Any]:
        return torch.linalg.eigh(A)

    def _rayleigh_ritz(self, A: Any) -> tuple[Any, Any, Any, Any] | None:
        """The Ritz values and the rotation that takes a basis V to their vectors; V; and AV."""
        V = self.basis.to(A.dtype)
        factor = torch.linalg.cholesky(V.T @ V, upper=True)
        V = torch.linalg.solve_triangular(factor, V, upper=True, left=False)
        AV = A @ V
        values, rotation = torch.linalg.eigh(V.T @ AV)
        return values, rotation, V, AV

    @staticmethod
    def _rounded(vectors: Any) -> Any:
        """The vectors in the precision that a preconditioner needs."""
        return vectors

    @staticmethod
    def _product(A: Any, B: Any, transposed: bool = False) -> Any:
        return (A.T if transposed else A) @ B

    @staticmethod
    def _column_products(A: Any, B: Any) -> Any:
        return (A * B).sum(0)


class TriangleEigenpairs(Eigenpairs):
    """A symmetric matrix is the upper triangle of a C-ordered array, which `of` overwrites."""

    def compose_into(self, values: ndarray, out: ndarray) -> None:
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

    @staticmethod
    def _decompose(A: Any) -> tuple[Any, Any]:
        values, Q, info = routine("syevd", A)(A.T, lower=True, overwrite_a=True)
        require_success(info)
        return values, Q

    def _rayleigh_ritz(self, A: Any) -> tuple[Any, Any, Any, Any] | None:
        V = self.basis.astype(A.dtype, order="F", copy=False)
        AV = _blas("symm", A)(1.0, A.T, V, lower=True)
        gram = _blas("syrk", A)(1.0, V, trans=True, lower=True)
        values, rotation, info = routine("sygvd", A)(self._product(V, AV, True), gram, uplo="L")
        return (values, rotation, V, AV) if info == 0 else None

    @staticmethod
    def _rounded(vectors: Any) -> Any:
        return np.array(vectors, np.float32, order="F")

    @staticmethod
    def _product(A: Any, B: Any, transposed: bool = False) -> Any:
        return _blas("gemm", A)(1.0, A, B, trans_a=transposed)

    @staticmethod
    def _column_products(A: Any, B: Any) -> Any:
        return np.einsum("ij,ij->j", A, B)


def _both_ends(low: int, high: int, count: int) -> Any:
    """An index of the first `low` and the last `high`. A slice, where one serves, saves copies."""
    return np.r_[:low, count - high : count] if high else slice(low)


def _with_guards(count: int) -> int:
    return count + int(_GUARD_SHARE * count) + _GUARDS


def _cast(A: Any, like: Any) -> Any:
    return A.astype(like.dtype, copy=False) if isinstance(A, ndarray) else A.to(like.dtype)


def _blas(name: str, like: ndarray) -> Any:
    return get_blas_funcs(name, dtype=like.dtype)
