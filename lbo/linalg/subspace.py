"""What can be learned of a spectrum without an eigendecomposition."""

import torch
from torch import Tensor

from lbo.linalg.entrywise import diagonal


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
