"""The derivative of the projection that both Newton methods on a dual rest on."""

import torch
from torch import Tensor


class NegativePart:
    """A ↦ (−A)₊, linearised at Q diag(d) Qᵀ. It multiplies by the smaller side of the spectrum."""

    def __init__(self, d: Tensor, Q: Tensor) -> None:
        negative = int((d < 0).sum())
        self.positive_side = 2 * negative > len(d)
        side = slice(negative, None) if self.positive_side else slice(negative)
        own = d[side, None].abs()
        divided_differences = own / (own + d.abs()).clamp(min=torch.finfo(d.dtype).tiny)
        divided_differences[:, side] = 0.5
        self.factors = Q, Q[:, side], divided_differences

    def __call__(self, A: Tensor) -> Tensor:
        Q, basis, divided_differences = (factor.to(A.dtype) for factor in self.factors)
        half = basis @ ((basis.T @ A @ Q).mul_(divided_differences) @ Q.T)
        return self._from_side(half + half.T, A)

    def of_diagonal(self, v: Tensor) -> Tensor:
        """The diagonal of its value at diag(v), for half the products."""
        Q, basis, divided_differences = self.factors
        half = basis @ ((basis.T * v) @ Q).mul_(divided_differences)
        return self._from_side(2 * torch.linalg.vecdot(half, Q), v)

    def own_slopes(self) -> Tensor:
        """The diagonal of the matrix by which `of_diagonal` multiplies."""
        Q, basis, divided_differences = self.factors
        half = basis.square() @ divided_differences
        return self._from_side(2 * torch.linalg.vecdot(half, Q.square()), 1.0)

    def _from_side(self, part: Tensor, argument: Tensor | float) -> Tensor:
        return part.sub_(argument) if self.positive_side else part.neg_()
