"""Weighted squares of the distance to a target, some of whose entries are fixed."""

from dataclasses import dataclass

from torch import Tensor

from lbo import linalg as la
from lbo.penalties.base import Penalty


@dataclass(frozen=True, eq=False)
class Squares(Penalty):
    """½Σ curvature∘(X − target)², for an X that equals the target wherever `movable` is 0.

    Attributes
    ----------
    target, curvature, movable : Tensor of shape (..., p, p)
        The curvature is finite and not negative, and `movable` is 0 or 1.
    """

    target: Tensor
    curvature: Tensor
    movable: Tensor

    separable = True

    def value(self, X: Tensor) -> Tensor:
        """The fixed entries are taken to be met."""
        return la.inner(self.curvature, (X - self.target).square()) / 2

    def prox(self, V: Tensor, step: Tensor | float) -> Tensor:
        return self.target.addcmul(V - self.target, self.prox_slopes(V, step))

    def prox_slopes(self, V: Tensor, step: Tensor | float) -> Tensor:
        return self.movable / (1 + step * self.curvature)
