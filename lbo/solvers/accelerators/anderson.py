"""Anderson acceleration of a fixed-point iteration on matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lbo.linalg import per_matrix


class Anderson(NamedTuple):
    """The last few outputs of a map, their residuals, and the residuals' Gram matrix."""

    depth: int
    outputs: tuple[Tensor, ...] = ()
    residuals: tuple[Tensor, ...] = ()
    gram: Tensor | None = None

    def push(self, output: Tensor, residual: Tensor, block_axes: int = 0) -> "Anderson":
        """Remember one more step, forgetting the oldest beyond `depth`. Blocks share weights."""
        residuals = (*self.residuals, residual)[-self.depth :]
        flat = [A.flatten(-2 - block_axes) for A in residuals]
        row = torch.stack([torch.linalg.vecdot(flat[-1], old) for old in flat], -1)
        row = row.reshape(*row.shape[:-1], *(1,) * block_axes, -1)
        m = len(residuals)
        gram = row.new_empty((*row.shape, m))
        if self.gram is not None and m > 1:
            gram[..., :-1, :-1] = self.gram[..., 1 - m :, 1 - m :]
        gram[..., -1, :] = gram[..., :, -1] = row
        return Anderson(self.depth, (*self.outputs, output)[-self.depth :], residuals, gram)

    def to(self, dtype: torch.dtype) -> "Anderson":
        """The same memory in another precision."""
        outputs, residuals = (tuple(A.to(dtype) for A in x) for x in (self.outputs, self.residuals))
        return Anderson(self.depth, outputs, residuals, self.gram)

    def mix(self, ridge: float = 1e-10) -> Tensor:
        """The affine combination of the outputs whose residuals combine to the least norm."""
        assert self.gram is not None
        weights = affine_weights(self.gram, ridge)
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
