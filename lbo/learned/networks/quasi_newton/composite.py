"""What the stages need of a problem: a smooth cost of one variable, and a prox."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.subspace import orthogonal_iteration
from lbo.problems import Pair

# Steps of orthogonal iteration at the start, where one finds too little of the leading space.
_FIRST_PRODUCTS = 3


class Point(NamedTuple):
    """A value x of the variable, of shape (..., K, p, p), and what one factorisation tells there.

    Attributes
    ----------
    cost, rounding : Tensor of shape (...)
        The value to minimise, +∞ outside its domain, and about the error of computing it.
    descent : Tensor
        The negative gradient of the smooth part.
    precision, covariance : Tensor
        Each other's inverses. The curvature is about the Kronecker square of one of them.
    logdet : Tensor of shape (..., K)
        That of `covariance`.
    low_rank : Tensor
        The best L for x, if the problem has one. Otherwise it has no entries.
    """

    x: Tensor
    cost: Tensor
    rounding: Tensor
    descent: Tensor
    precision: Tensor
    covariance: Tensor
    logdet: Tensor
    low_rank: Tensor

    def where(self, keep: Tensor, other: "Point") -> "Point":
        """This point for the problems that `keep` marks, and `other` for the rest."""
        return Point(*(la.choose(keep, ours, its) for ours, its in zip(self, other, strict=True)))


class Face(NamedTuple):
    """The directions along which h is smooth at x: for the ℓ1 norm, the support of x.

    `project` projects on them, and `mask` is the diagonal of that projection, from 0 to 1.
    """

    mask: Tensor
    project: Callable[[Tensor], Tensor]


class Spectrum(NamedTuple):
    """The leading eigenpairs of each covariance, once its inverse has a unit diagonal.

    The other eigenvalues, "the bulk", are taken to be equal to their geometric mean.

    Attributes
    ----------
    vectors, values : Tensor of shapes (..., K, p, r) and (..., K, r)
        The values are relative to the bulk.
    log_bulk : Tensor of shape (..., K)
        The mean logarithm of the other eigenvalues.
    """

    vectors: Tensor
    values: Tensor
    log_bulk: Tensor

    @classmethod
    @torch.no_grad()
    def of(cls, point: Point, rank: int, earlier: "Spectrum | None") -> "Spectrum":
        """By orthogonal iteration from the earlier vectors."""
        diagonal, p = la.diagonal(point.precision), point.x.shape[-1]
        C = point.covariance * la.outer(diagonal.sqrt())
        if earlier is None:
            # A fixed random basis. Variables get its rows in the order of their gradients' norms,
            # so that the result does not depend on how the variables are numbered.
            places = torch.linalg.vector_norm(point.descent, dim=-1).argsort(stable=True).argsort()
            V = _generic_basis(p, rank).to(C)[places]
        else:
            V = earlier.vectors
        V, _ = orthogonal_iteration(C, V, _FIRST_PRODUCTS if earlier is None else 1)
        values, rotation = torch.linalg.eigh(V.mT @ C @ V)
        logs = values.clamp(min=torch.finfo(C.dtype).eps).log()
        log_bulk = (point.logdet + diagonal.log().sum(-1) - logs.sum(-1)) / max(p - rank, 1)
        return cls(V @ rotation, (logs - log_bulk[..., None]).exp(), log_bulk)


class Composite(ABC):
    """A normalised problem as min f(x) + h(x), with f smooth and h with a cheap prox.

    Attributes
    ----------
    first_step, probe_step : float
        The first γ, and the step of the gradient mapping, as shares of Newton's step on the bulk.
    fused : bool
        Whether h is a fused penalty. The controller is told, since its faces are of another kind.
    """

    fused = False
    first_step: ClassVar[float]
    probe_step: ClassVar[float]

    @abstractmethod
    def first(self, start: Pair) -> Tensor:
        """x at the problem's starting point."""

    @abstractmethod
    def evaluate(self, x: Tensor, basis: Tensor | None) -> tuple[Point, Tensor | None]:
        """The point, and vectors that make the next evaluation cheaper, if there are any."""

    @abstractmethod
    def prox(self, x: Tensor, direction: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        """The prox of step·h at x + step·direction, and the subgradient of h there."""

    @abstractmethod
    def scales(self, point: Point, spectrum: Spectrum) -> Tensor:
        """d, of shape (..., K, p), for which Newton's step on the bulk is (dᵢdⱼ)² times G."""

    @abstractmethod
    def face(self, x: Tensor, subgradient: Tensor, step: Tensor) -> Face:
        """Where h is smooth, for a result of `prox`."""

    @abstractmethod
    def correction(
        self, A: Tensor, spectrum: Spectrum, mask: Tensor, cover: Tensor, gains: Tensor
    ) -> Tensor:
        """w, for which A + wVᵀ + Vwᵀ is about Newton's step for a scaled gradient A on the face.

        `cover`, of the shape of V, is the share of each vector's weight on each row's free entries.
        `gains`, of shape (..., K, 2, r), are η's factors, which are 1 untrained.
        """

    @abstractmethod
    def pair(self, point: Point, subgradient: Tensor) -> Pair:
        """The candidate, in the problem's own terms."""

    @abstractmethod
    def error(self, point: Point, gradient: Tensor) -> Tensor:
        """E, for which the smooth part of the gap is about ½tr(E²) in each block."""


def factorized(A: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The Cholesky factor, inverse and log determinant of each matrix, and whether they exist."""
    factor, definite = la.cholesky(A)
    if A.requires_grad and not definite.all():
        # A failed factorisation would spoil the gradient, even though it is not used.
        factor = la.cholesky(la.choose(definite, A, factor.detach()))[0]
    logdet = 2 * la.diagonal(factor.detach()).log().sum(-1)
    # The inverse is symmetric, so its transpose serves, and that is contiguous.
    return factor, torch.cholesky_inverse(factor).mT, logdet, definite.all(-1)


def symmetric_product(w: Tensor, V: Tensor) -> Tensor:
    """wVᵀ + Vwᵀ, as one product."""
    V = V.expand_as(w)
    return torch.cat([w, V], -1) @ torch.cat([V, w], -1).mT


@cache
def _generic_basis(p: int, rank: int) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    return torch.randn(p, rank, generator=generator, dtype=torch.float64, device="cpu")
