"""What one Cholesky factorisation tells: definiteness, determinant and inverse."""

import torch
from torch import Tensor

from lbo.linalg.entrywise import add_diagonal, diagonal, per_matrix, symmetrize


def cholesky(A: Tensor) -> tuple[Tensor, Tensor]:
    """The lower factor, and whether A is positive definite. Where not, the factor is I."""
    factor, info = torch.linalg.cholesky_ex(A)
    definite = info == 0
    if not definite.all():
        identity = torch.eye(A.shape[-1], dtype=A.dtype, device=A.device)
        factor = torch.where(per_matrix(definite), factor, identity)
    return factor, definite


def clears(A: Tensor, floor: Tensor) -> Tensor:
    """Whether every eigenvalue of each matrix exceeds its floor, of shape (...)."""
    return torch.linalg.cholesky_ex(add_diagonal(A.detach(), -floor[..., None])).info == 0


def logdet(A: Tensor) -> Tensor:
    """log det A, or −∞ where A is not positive definite."""
    factor, definite = cholesky(A)
    return torch.where(definite, 2 * diagonal(factor).log().sum(-1), -torch.inf)


def inverse(A: Tensor) -> Tensor:
    """The exactly symmetric inverse of A, or I where A is not positive definite."""
    return symmetrize(torch.cholesky_inverse(cholesky(A)[0]))
