"""Anderson acceleration of a fixed-point iteration on matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lbo.linalg import per_matrix


@dataclass(frozen=True)
class Anderson:
    """The last few outputs of a map, their residuals, and the residuals' Gram matrix."""

    depth: int
    outputs: tuple[Tensor, ...] = ()
    residuals: tuple[Tensor, ...] = ()
    gram: Tensor | None = None

    def push(self, output: Tensor, residual: Tensor) -> Self:
        """Remember one more step, forgetting the oldest beyond `depth`."""
        residuals = (*self.residuals, residual)[-self.depth :]
        flat = residual.flatten(-2)
        row = torch.stack([torch.linalg.vecdot(flat, old.flatten(-2)) for old in residuals], -1)
        m = len(residuals)
        gram = row.new_empty((*row.shape, m))
        if self.gram is not None and m > 1:
            gram[..., :-1, :-1] = self.gram[..., 1 - m :, 1 - m :]
        gram[..., -1, :] = gram[..., :, -1] = row
        return type(self)(self.depth, (*self.outputs, output)[-self.depth :], residuals, gram)

    def to(self, dtype: torch.dtype) -> Self:
        """The same memory in another precision."""
        outputs, residuals = (tuple(A.to(dtype) for A in x) for x in (self.outputs, self.residuals))
        return type(self)(self.depth, outputs, residuals, self.gram)

    def mix(self) -> Tensor:
        """The affine combination of the outputs whose residuals combine to the least norm."""
        assert self.gram is not None
        weights = affine_weights(self.gram, 1e-10)
        return combine(weights, self.outputs)


def combine(weights: Tensor, matrices: Sequence[Tensor]) -> Tensor:
    """Σ weights[..., k]·matrices[k]."""
    weights = weights.to(matrices[0].dtype)
    mixed = per_matrix(weights[..., 0]) * matrices[0]
    for k, matrix in enumerate(matrices[1:], start=1):
        mixed.addcmul_(per_matrix(weights[..., k]), matrix)
    return mixed


def affine_weights(gram: Tensor, ridge: Tensor | float) -> Tensor:
    """argmin cᵀ(G + ridge·diag G)c subject to Σc = 1, for Gram matrices of shape (..., m, m)."""
    gram = gram.double()
    lengths = (gram.diagonal(dim1=-2, dim2=-1) + 1e-200).sqrt()
    cosines = gram / lengths[..., :, None] / lengths[..., None, :]
    identity = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    shortness = lengths.amin(-1, keepdim=True) / lengths
    weights = torch.linalg.solve(cosines + ridge * identity, shortness) * shortness
    return weights / weights.sum(-1, keepdim=True)
