"""A dual point with all that one Cholesky factorisation tells of it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.learned.networks.dual_ascent.settings import ON_BOUND
from lbo.problems import Pair, SpectralProblem
from lbo.problems.feasibility import shrink_into_box
from lbo.problems.prediction import Guess

# A warm start that is not definite moves by each of these shares in turn towards the cold one.
_RETREATS = (0.25, 1.0)
# If |S| > W on more than this share of the entries, the thresholded S is seldom definite.
_SPARSE = 1 / 3


def starting_duals(problem: SpectralProblem, start: Pair) -> Iterator[Tensor]:
    """Dual points to try in turn. A cold start first tries its own projected gradient step.

    That step thresholds S. It needs no inverse, and saves several stages if the answer is sparse.
    """
    S, W, p = problem.S.detach(), problem.weights.detach(), problem.p
    if not isinstance(start, Guess):
        cold = la.reduce_entries(lambda x: x != 0, start.matrix) == p
        sparse = la.reduce_entries(lambda s, w: s.abs() > w, S, W) < _SPARSE * p**2
        if (cold & sparse).any():
            yield la.choose(cold & sparse, la.clip(S, W).neg_(), start.dual)
    yield start.dual
    for share in _RETREATS:
        yield shrink_into_box(S, W, -1.0).lerp_(start.dual, 1 - share)


class Point(NamedTuple):
    """U, the gradient X = (S + U)⁻¹, and log det(S + U), which is −∞ if that is not definite."""

    U: Tensor
    X: Tensor
    value: Tensor

    @classmethod
    def at(cls, S: Tensor, U: Tensor) -> "Point":
        return cls(U, *_Inverse.apply(S + U))

    @classmethod
    def first(cls, problem: SpectralProblem, start: Pair) -> "Point":
        """For each matrix, the first of the `starting_duals` that is definite."""
        W, point = problem.weights, None
        for U in starting_duals(problem, start):
            U = torch.where(U.abs() >= ON_BOUND * W, W.copysign(U), U)
            found = cls.at(problem.S, U.diagonal_scatter(la.diagonal(W), dim1=-2, dim2=-1))
            point = found if point is None else point.where(point.value.isfinite(), found)
            if point.value.isfinite().all():
                break
        assert point is not None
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
