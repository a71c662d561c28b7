"""The negative eigenpairs of a slowly changing matrix, followed by matrix products alone."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from lbo.linalg.entrywise import diagonal

# Eigenvalues just above zero may cross it, so the basis also holds this share and this many more.
_SPARE_SHARE, _SPARE = 0.15, 24


def orthogonal_iteration(A: Tensor, V: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """Columns V moved towards the leading eigenvectors of A, and estimates of those eigenvalues."""
    for _ in range(steps):
        V, R = torch.linalg.qr(A @ V)
    return V, diagonal(R).abs()


def count_negative(A: Tensor) -> int:
    """How many eigenvalues of a (p, p) matrix are negative, from the signs in A = LDLᵀ."""
    factors, pivots, _ = torch.linalg.ldl_factor_ex(A)
    single = pivots > 0
    # Bunch and Kaufman's 2 × 2 blocks have one eigenvalue of each sign.
    return int((diagonal(factors)[single] < 0).sum() + (~single).sum() // 2)


@dataclass(frozen=True)
class NegativeSpace:
    """Estimates of the negative eigenpairs of a (p, p) matrix.

    Attributes
    ----------
    values : Tensor of shape (k,)
    basis : Tensor of shape (p, m)
        Orthonormal: the k eigenvectors, then spare ones.
    rest, rest_values : Tensor of shapes (p, p − m) and (p − m,)
        The other eigenpairs at the last full decomposition. They only precondition.
    error : float
        ‖AV − VΘ‖ before the latest correction.
    age : int
        Corrections since the last full decomposition.
    """

    values: Tensor
    basis: Tensor
    rest: Tensor
    rest_values: Tensor
    error: float = 0.0
    age: int = 0

    @classmethod
    def of(cls, A: Tensor) -> Self:
        """From a full eigendecomposition."""
        d, Q = torch.linalg.eigh(A)
        k = int((d < 0).sum())
        m = k + int(_SPARE_SHARE * k) + _SPARE
        return cls(d[:k], Q[:, :m], Q[:, m:], d[m:])

    @property
    def crowded(self) -> bool:
        """Whether so few spare vectors are left that a negative eigenvalue may be missed."""
        return self.basis.shape[1] - len(self.values) < _SPARE // 3

    def follow(self, A: Tensor) -> Self:
        """For a nearby A: Rayleigh–Ritz on the basis, then a first-order step out of it."""
        V = self.basis.to(A.dtype)
        factor = torch.linalg.cholesky(V.T @ V, upper=True)
        V = torch.linalg.solve_triangular(factor, V, upper=True, left=False)
        AV = A @ V
        values, rotation = torch.linalg.eigh(V.T @ AV)
        k = int((values < 0).sum())
        V, values = V @ rotation, values[:k]
        residual = AV @ rotation[:, :k] - V[:, :k] * values
        spacing = self.rest_values[:, None] - values.to(self.rest.dtype)
        correction = self.rest @ (self.rest.T @ residual.to(self.rest.dtype)).div_(spacing)
        V[:, :k] -= correction
        values = values - (residual * correction).sum(0)
        return replace(self, values=values, basis=V, error=float(residual.norm()), age=self.age + 1)

    def negative_part(self) -> Tensor:
        """(−A)₊, symmetric up to rounding."""
        V = self.basis[:, : len(self.values)]
        return (V * -self.values) @ V.T
