"""The nuclear norm, which lowers the rank."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.penalties.base import Norm


@dataclass(frozen=True, eq=False)
class Nuclear(Norm):
    """λ·Σ|eig(X)| for a symmetric X. Its dual set is ‖U‖₂ ≤ λ.

    Attributes
    ----------
    weight : Tensor of shape () or (...)
        λ: one for all matrices, or one for each.
    """

    weight: Tensor

    def value(self, X: Tensor) -> Tensor:
        size = torch.linalg.eigvalsh(X).abs().sum(-1)
        return torch.where(size > 0, self.weight, 0.0) * size

    def prox(self, V: Tensor, step: Tensor | float) -> Tensor:
        threshold = (step * la.per_matrix(self.weight))[..., 0]
        return la.spectral_map(V, lambda d: la.soft_threshold(d, threshold))
