"""Changes of basis, for matrices of one size or for a stack that is padded to its largest."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor


def padded_stack(matrices: Sequence[Tensor]) -> Tensor:
    """Square matrices of shapes (..., pₖ, pₖ) as one tensor of shape (..., K, p, p), with zeros."""
    p = max(A.shape[-1] for A in matrices)
    return torch.stack([torch.nn.functional.pad(A, (0, p - A.shape[-1]) * 2) for A in matrices], -3)


class Basis(NamedTuple):
    """The columns of Q, of shape (..., p, p)."""

    Q: Tensor

    def into(self, A: Tensor) -> Tensor:
        """QᵀAQ."""
        return self.Q.mT @ A @ self.Q

    def out_of(self, A: Tensor) -> Tensor:
        """QAQᵀ."""
        return self.Q @ A @ self.Q.mT

    def squared(self) -> "Basis":
        """With Q∘Q for Q, `into` gives each qᵢqⱼᵀ's weighted mean of the entries of A."""
        return Basis(self.Q.square())


class PaddedBasis(NamedTuple):
    """A `Basis` for each matrix of a `padded_stack`. No product is spent on the padding."""

    bases: Sequence[Tensor]

    def into(self, A: Tensor) -> Tensor:
        blocks = zip(self.bases, A.unbind(-3), strict=True)
        return padded_stack([Q.mT @ B[..., : Q.shape[-1], : Q.shape[-1]] @ Q for Q, B in blocks])

    def out_of(self, A: Tensor) -> Tensor:
        return PaddedBasis([Q.mT for Q in self.bases]).into(A)

    def squared(self) -> "PaddedBasis":
        return PaddedBasis([Q.square() for Q in self.bases])
