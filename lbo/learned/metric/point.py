"""A dual point with all that one Cholesky factorisation tells of it."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.learned.metric.settings import ON_BOUND, RETREATS
from lbo.problems.feasibility import shrink_into_box


class Point(NamedTuple):
    """U, the gradient X = (S + U)⁻¹, and log det(S + U), which is −∞ if that is not definite."""

    U: Tensor
    X: Tensor
    value: Tensor

    @classmethod
    def at(cls, S: Tensor, U: Tensor) -> "Point":
        return cls(U, *_Inverse.apply(S + U))

    @classmethod
    def near(cls, S: Tensor, W: Tensor, U: Tensor) -> "Point":
        """A starting point. If S + U is not definite, U retreats towards the cold start."""
        U = torch.where(U.abs() >= ON_BOUND * W, W.copysign(U), U)
        U = U.diagonal_scatter(la.diagonal(W), dim1=-2, dim2=-1)
        point = cls.at(S, U)
        for share in RETREATS:
            if point.value.isfinite().all():
                break
            nearer = la.clip(U.lerp(shrink_into_box(S.detach(), W.detach(), -1.0), share), W)
            point = point.where(point.value.isfinite(), cls.at(S, nearer))
        return point

    def where(self, keep: Tensor, other: "Point") -> "Point":
        """This point for the matrices that `keep` marks, and `other` for the rest."""
        return Point(
            torch.where(la.per_matrix(keep), self.U, other.U),
            torch.where(la.per_matrix(keep), self.X, other.X),
            torch.where(keep, self.value, other.value),
        )

    def bound(self, W: Tensor) -> Tensor:
        """Where U is at its bound and X pushes it outwards: the support of the sparse answer."""
        return (self.U.abs() >= W) & (self.X * self.U >= 0)


class _Inverse(torch.autograd.Function):
    """C⁻¹ and log det C, or I and −∞. It never waits for the device, and its backward is cheap."""

    @staticmethod
    def forward(ctx: Any, C: Tensor) -> tuple[Tensor, Tensor]:
        factor, info = torch.linalg.cholesky_ex(C)
        logdet = 2 * la.diagonal(factor).log().sum(-1)
        definite = (info == 0) & logdet.isfinite()
        identity = torch.eye(C.shape[-1], dtype=C.dtype, device=C.device)
        factor = torch.where(la.per_matrix(definite), factor, identity)
        root = torch.linalg.solve_triangular(factor, identity, upper=False)
        X = la.symmetrize(root.mT @ root)
        ctx.save_for_backward(X, definite)
        return X, torch.where(definite, logdet, -torch.inf)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        (X, definite), (of_inverse, of_logdet) = ctx.saved_tensors, gradients
        return (la.per_matrix(of_logdet) * X - X @ of_inverse @ X) * la.per_matrix(definite)
