"""What a penalty offers to problems and to solvers."""

from abc import ABC, abstractmethod
from typing import ClassVar

from torch import Tensor

from lbo.linalg import inner, total


class Penalty(ABC):
    """A convex function R of a point. Its value and its prox are enough for a certificate.

    A point has the shape (..., p, p): the axes of a batch, then those of its blocks, if any.

    Attributes
    ----------
    separable : bool
        Whether R is a sum over entries. Only then may a step differ from entry to entry.
    """

    separable: ClassVar[bool] = False

    @abstractmethod
    def value(self, X: Tensor) -> Tensor:
        """R(X), for each problem of a batch. If it is given for each block, they are added."""

    @abstractmethod
    def prox(self, V: Tensor, step: Tensor | float) -> Tensor:
        """argmin R(X) + ‖X − V‖²/(2·step), for a step that broadcasts over entries."""

    def prox_slopes(self, V: Tensor, step: Tensor | float) -> Tensor:
        """About how far each entry of the prox moves with its own entry of V, from 0 to 1.

        By default that is 1 on the prox's support, as it is for ℓ1.
        """
        return (self.prox(V, step) != 0).to(V.dtype)

    def split(self, force: Tensor, step: Tensor | float = 1.0) -> tuple[Tensor, Tensor]:
        """The X and the subgradient U of R at X for which X/step + U = force."""
        X = self.prox(step * force, step)
        return X, force - X / step

    def dual_point(
        self, X: Tensor, U: Tensor, step: Tensor, batch_axes: int
    ) -> tuple[Tensor, Tensor | float]:
        """A dual point that is U if U is a subgradient at X, and the conjugate of R there.

        At any subgradient Fenchel's inequality is an equality, which gives the conjugate.
        `step` is that of the prox which finds one, and the first `batch_axes` axes form the batch.
        """
        X, U = self.split(U + X / step, step)
        return U, total(inner(U, X), batch_axes) - total(self.value(X), batch_axes)


class Norm(Penalty):
    """A penalty with R(cX) = c·R(X) for c > 0. Its conjugate is zero on a set, its dual set."""

    def project(self, U: Tensor) -> Tensor:
        """The nearest point of the dual set, by Moreau's identity."""
        return U - self.prox(U, 1.0)

    def dual_point(
        self, X: Tensor, U: Tensor, step: Tensor, batch_axes: int
    ) -> tuple[Tensor, Tensor | float]:
        return self.project(U), 0.0
