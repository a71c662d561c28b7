"""The leading eigenvectors of the covariance, by orthogonal iteration, and the metric on them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.learned.networks.dual_ascent.point import Point
from lbo.learned.networks.dual_ascent.settings import (
    CORE_BASE,
    CORE_SLOPE,
    CROSS_BASE,
    CROSS_SLOPE,
    FIRST_PRODUCTS,
    POWER,
)
from lbo.linalg.subspace import orthogonal_iteration


class Spectrum(NamedTuple):
    """The r leading eigenpairs of d(S + U)d, where d = √diag(X). They hold no gradient.

    The other eigenvalues, "the bulk", are taken to be equal to their geometric mean. A vector's
    weight is its squared entries, and the support is where the answer is not zero.

    Attributes
    ----------
    scales : Tensor of shape (..., p)
        d.
    vectors : Tensor of shape (..., r, p)
        Orthonormal rows V.
    bulk, log_values : Tensor of shapes (...) and (..., r)
        The mean logarithm of the other eigenvalues, and the leading logarithms less that.
    cover : Tensor of shape (..., r, p)
        The share of each vector's weight that lies on each variable's neighbours.
    overlap : Tensor of shape (..., r, r)
        The share of the weight of the product of two vectors that lies on the support.
    density : Tensor of shape (...)
        The share of all entries that lie on the support.
    """

    scales: Tensor
    vectors: Tensor
    bulk: Tensor
    log_values: Tensor
    cover: Tensor
    overlap: Tensor
    density: Tensor

    @classmethod
    @torch.no_grad()
    def of(
        cls, S: Tensor, point: Point, bound: Tensor, rank: int, earlier: "Spectrum | None"
    ) -> "Spectrum":
        p, scales = S.shape[-1], la.diagonal(point.X).sqrt()
        C = (S + point.U) * la.outer(scales)
        V = _cosines(C.square().sum(-1), rank) if earlier is None else earlier.vectors
        Q, values = orthogonal_iteration(C, V.mT, FIRST_PRODUCTS if earlier is None else 1)
        V, leading = Q.mT, values.log()
        logdet = point.value.nan_to_num(neginf=0.0) + 2 * scales.log().sum(-1)
        bulk = (logdet - leading.sum(-1)) / max(p - rank, 1)
        support, weights = bound.to(C), V.square()
        cover = weights @ support
        overlap, density = cover @ weights.mT, support.mean((-2, -1))
        return cls(scales, V, bulk, leading - bulk[..., None], cover, overlap, density)


class Factors(NamedTuple):
    """η's corrections to the hand-set metric: one positive number for each eigenvalue."""

    cross: Tensor
    core: Tensor
    cross_slope: Tensor
    core_slope: Tensor


class Parts(NamedTuple):
    """Symmetric matrices A, on axis −3, in the two parts that the metric M changes.

    `core` is VAVᵀ, between two leading eigenvectors. `cross` is VA − core·V, between a leading
    eigenvector and all other directions. M leaves the rest of A as it is.
    """

    core: Tensor
    cross: Tensor

    @classmethod
    def of(cls, matrices: Tensor, spectrum: Spectrum) -> "Parts":
        V = spectrum.vectors.unsqueeze(-3)
        product = V @ matrices
        core = product @ V.mT
        return cls(core, product - core @ V)

    def stretched(self, spectrum: Spectrum, factors: Factors) -> "Parts":
        """The parts of M[A] − A. The metric M scales each by a positive gain, so it is definite."""
        curvature = (-POWER * spectrum.log_values).exp()
        # Each gain is the modelled curvature of the rest over that of the part.
        rest = la.per_matrix(1 + CROSS_SLOPE * spectrum.density + CROSS_BASE)
        cover = factors.cross_slope[..., None] * spectrum.cover
        cross = factors.cross[..., None] / (curvature[..., None] + CROSS_SLOPE * cover + CROSS_BASE)
        overlap = la.outer(factors.core_slope) * spectrum.overlap
        core = la.outer(factors.core) / (la.outer(curvature) + CORE_SLOPE * overlap + CORE_BASE)
        return Parts(
            self.core * (rest * core - 1).unsqueeze(-3),
            self.cross * (rest * cross - 1).unsqueeze(-3),
        )

    def gram(self, other: "Parts") -> Tensor:
        """The inner products of the matrices that these and the other parts stand for."""
        core = self.core.flatten(-2) @ other.core.flatten(-2).mT
        return core + 2 * self.cross.flatten(-2) @ other.cross.flatten(-2).mT


def assemble(core: Tensor, cross: Tensor, spectrum: Spectrum) -> Tensor:
    """The symmetric matrix with these parts, and nothing on the other eigenvectors."""
    V = spectrum.vectors
    half = V.mT @ (cross + (core / 2 - cross @ V.mT) @ V)
    return half + half.mT


def _cosines(scores: Tensor, rank: int) -> Tensor:
    """A cosine basis over the variables' ranks by score, which reordering them does not alter."""
    p, places = scores.shape[-1], scores.argsort(stable=True).argsort().to(scores)
    orders = torch.arange(rank, dtype=scores.dtype, device=scores.device)
    return torch.cos(math.pi / p * orders[:, None] * (places[..., None, :] + 0.5))
