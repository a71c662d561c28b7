"""Thresholding and other operations that cost one pass over a matrix."""

import torch
from torch import Tensor

from lbo.linalg.slabs import map_entries, reduce_entries


def per_matrix(values: Tensor) -> Tensor:
    """Give one value per matrix, of shape (...), two axes so that it broadcasts over entries."""
    return values[..., None, None]


def choose(first: Tensor, A: Tensor, B: Tensor) -> Tensor:
    """A for the points that `first`, of shape (...), marks and B for the rest."""
    if first.all():
        return A
    if not first.any():
        return B
    return torch.where(first.reshape(first.shape + (1,) * (A.ndim - first.ndim)), A, B)


def total(values: Tensor, batch_axes: int) -> Tensor:
    """The sum over every axis after those of the batch."""
    return values.flatten(batch_axes).sum(-1) if values.ndim > batch_axes else values


def diagonal(A: Tensor) -> Tensor:
    """A view of the diagonal, of shape (..., p)."""
    return A.diagonal(dim1=-2, dim2=-1)


def add_diagonal(A: Tensor, shift: Tensor | float) -> Tensor:
    """A + diag(shift), for a shift that broadcasts to (..., p)."""
    shifted = A.clone()
    diagonal(shifted).add_(shift)
    return shifted


def outer(v: Tensor) -> Tensor:
    """v vᵀ."""
    return v[..., :, None] * v[..., None, :]


def symmetrize(A: Tensor) -> Tensor:
    """(A + Aᵀ)/2, which is symmetric to the last bit."""
    return (A + A.mT).mul_(0.5)


def inner(A: Tensor, B: Tensor) -> Tensor:
    """The Frobenius inner product of each pair of matrices."""
    return reduce_entries(torch.mul, A, B)


def clip(A: Tensor, W: Tensor) -> Tensor:
    """Project onto the box |A| ≤ W."""
    return map_entries(lambda a, w: torch.clamp(a, -w, w), A, W)


def into_box(A: Tensor, W: Tensor) -> Tensor:
    """`clip`, without a copy if A is in the box already."""
    inside = reduce_entries(lambda a, w: a.abs() - w, A.detach(), W, how=torch.amax) <= 0
    return A if inside.all() and not A.requires_grad else clip(A, W)


def soft_threshold(A: Tensor, W: Tensor) -> Tensor:
    """The prox of ‖W∘·‖₁. Entries with |A| ≤ W become exactly zero."""
    return A - clip(A, W)


def weighted_l1(A: Tensor, W: Tensor) -> Tensor:
    """‖W∘A‖₁, in which an infinite weight on a zero entry costs nothing."""
    return reduce_entries(lambda a, w: a.abs() * w.clamp(max=torch.finfo(w.dtype).max), A, W)
