"""What one Cholesky factorisation tells: definiteness, determinant and inverse."""

import torch
from torch import Tensor

from lbo.linalg import lapack
from lbo.linalg.entrywise import add_diagonal, diagonal, per_matrix, symmetrize


def cholesky(A: Tensor) -> tuple[Tensor, Tensor]:
    """The lower factor, and whether A is positive definite. Where not, the factor is I."""
    factor, definite = _factorize(A, overwrite=False, only_pivots=False)
    if not definite.all():
        identity = torch.eye(A.shape[-1], dtype=A.dtype, device=A.device)
        factor = torch.where(per_matrix(definite), factor, identity)
    return factor, definite


def clears(A: Tensor, floor: Tensor) -> Tensor:
    """Whether every eigenvalue of each matrix exceeds its floor, of shape (...)."""
    return is_definite(add_diagonal(A.detach(), -floor[..., None]), overwrite=True)


def is_definite(A: Tensor, overwrite: bool = False) -> Tensor:
    """Whether each matrix is positive definite."""
    return _factorize(A.detach(), overwrite)[1]


def logdet(A: Tensor, overwrite: bool = False) -> Tensor:
    """log det A, or −∞ where A is not positive definite."""
    factor, definite = _factorize(A, overwrite)
    pivots = torch.where(definite[..., None], diagonal(factor), 1.0)
    return torch.where(definite, 2 * pivots.log().sum(-1), -torch.inf)


def inverse(A: Tensor) -> Tensor:
    """The exactly symmetric inverse of A, or I where A is not positive definite."""
    return symmetrize(torch.cholesky_inverse(cholesky(A)[0]))


def _factorize(A: Tensor, overwrite: bool, only_pivots: bool = True) -> tuple[Tensor, Tensor]:
    """The factor, and whether A is positive definite.

    With `overwrite`, the factor takes the memory of A unless a gradient needs it. With
    `only_pivots`, the caller reads just its diagonal, so the upper triangle need not be zero.
    """
    if only_pivots and lapack.goes_to_scipy(A):
        array, definite = lapack.factorize(A.numpy(), overwrite)
        factor = torch.from_numpy(array)
        return factor, diagonal(factor).sum().isfinite() & definite
    if overwrite and A.is_contiguous() and not A.requires_grad:
        info = torch.empty(A.shape[:-2], dtype=torch.int32, device=A.device)
        factor = A.mT  # The same matrix, in the column order that LAPACK works in.
        torch.linalg.cholesky_ex(factor, out=(factor, info))
    else:
        factor, info = torch.linalg.cholesky_ex(A)
    return factor, info == 0
