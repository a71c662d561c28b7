"""The penalty that makes several matrices share their zeros."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lbo.linalg import symmetrize
from lbo.penalties.base import Norm
from lbo.penalties.l1 import L1


@dataclass(frozen=True, eq=False)
class Group(Norm):
    """Σₖ‖W∘Xₖ‖₁ + Σᵢⱼ Cᵢⱼ‖(Xₖ,ᵢⱼ)ₖ‖₂, for a point of K symmetric blocks, of shape (..., K, p, p).

    Attributes
    ----------
    weights : Tensor that broadcasts to (..., K, p, p)
        W.
    coupling : Tensor that broadcasts to (..., 1, p, p)
        C, which is finite.
    """

    weights: Tensor
    coupling: Tensor

    def value(self, X: Tensor) -> Tensor:
        shared = (self.coupling * _lengths(X)).sum((-3, -2, -1))
        return L1(self.weights).value(X).sum(-1) + shared

    def prox(self, V: Tensor, step: Tensor | float) -> Tensor:
        """Thresholding each entry and then shrinking each group is exact."""
        sparse = L1(self.weights).prox(V, step)
        lengths = _lengths(sparse)
        kept = (lengths - step * self.coupling).clamp(min=0)
        return sparse * (kept / torch.where(lengths > 0, lengths, 1.0))


def _lengths(X: Tensor) -> Tensor:
    """The Euclidean norm across blocks, with a gradient of zero where it is zero."""
    # The order of a sum can differ between an entry and its mirror, and with it the last bit.
    squares = symmetrize(X.square().sum(-3, keepdim=True))
    return torch.where(squares > 0, squares, 1.0).sqrt() * (squares > 0)
