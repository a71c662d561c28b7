"""The ℓ1 norm of the sum of two blocks."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lbo.penalties.base import Norm
from lbo.penalties.l1 import L1


@dataclass(frozen=True, eq=False)
class SummedL1(Norm):
    """‖W∘(X₀ + X₁)‖₁, for a point of shape (..., 2, p, p).

    Its dual set holds the pairs (U, U) with |U| ≤ W.

    Attributes
    ----------
    weights : Tensor of shape (p, p) or (..., p, p)
        W, without an axis for the blocks.
    """

    weights: Tensor

    def value(self, X: Tensor) -> Tensor:
        return L1(self.weights).value(X.sum(-3))

    def prox(self, V: Tensor, step: Tensor | float) -> Tensor:
        return self.split(V / step, step)[0]

    def project(self, U: Tensor) -> Tensor:
        return L1(self.weights).project(U.mean(-3)).unsqueeze(-3).expand_as(U)

    def split(self, force: Tensor, step: Tensor | float = 1.0) -> tuple[Tensor, Tensor]:
        """X₀ is the thresholded sum less X₁, so that the blocks cancel to the last bit."""
        mean = force.mean(-3, keepdim=True)
        excess, U = L1(self.weights.unsqueeze(-3)).split(mean, 2 * step)
        second = step * (force[..., 1:, :, :] - U)
        return torch.cat([excess - second, second], -3), torch.cat([U, U], -3)
