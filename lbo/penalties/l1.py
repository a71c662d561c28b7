"""The weighted ℓ1 norm."""

from dataclasses import dataclass

from torch import Tensor

from lbo import linalg as la
from lbo.penalties.base import Norm


@dataclass(frozen=True, eq=False)
class L1(Norm):
    """‖W∘X‖₁, whose dual set is the box |U| ≤ W.

    Attributes
    ----------
    weights : Tensor that broadcasts to (..., p, p)
        W, which is not negative. An infinite weight forces a zero.
    """

    weights: Tensor

    separable = True

    def value(self, X: Tensor) -> Tensor:
        return la.weighted_l1(X, self.weights)

    def prox(self, V: Tensor, step: Tensor | float) -> Tensor:
        return la.soft_threshold(V, step * self.weights)

    def project(self, U: Tensor) -> Tensor:
        return la.clip(U, self.weights)

    def split(self, force: Tensor, step: Tensor | float = 1.0) -> tuple[Tensor, Tensor]:
        """In the dual's units the threshold is W itself, so U is in the box to the last bit."""
        U = self.project(force)
        excess = force - U
        unscaled = not isinstance(step, Tensor) and step == 1
        return (excess if unscaled else step * excess), U

    def dual_point(
        self, X: Tensor, U: Tensor, step: Tensor, batch_axes: int
    ) -> tuple[Tensor, Tensor | float]:
        return la.into_box(U, self.weights), 0.0
