"""The latent problem in its sparse part alone: for each Y, the best L has a closed form.

With Y = FFᵀ and M = diag(μ), let (λ, q) be the eigenpairs of Fᵀ(S − M)F with λ > 1. Then

    L = Σ (1 − 1/λ)(Fq)(Fq)ᵀ,    (Y − L)⁻¹ = Y⁻¹ + Σ (λ − 1)(F⁻ᵀq)(F⁻ᵀq)ᵀ,

and the cost is tr(SY) − log det Y − Σ (λ − 1 − log λ) + ‖W∘Y‖₁. The hidden factors make S ill
conditioned, but L absorbs them, so this cost is better conditioned than the graphical lasso's.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.learned.networks.quasi_newton.composite import (
    Composite,
    Face,
    Point,
    Spectrum,
    factorized,
    symmetric_product,
)
from lbo.penalties import L1
from lbo.problems import LatentProblem, Pair

# Eigenvalues below 1 may cross it, so the basis also holds guard vectors for them: this share of
# those above 1, and this many more.
_GUARD_SHARE, _GUARDS = 0.25, 10
# Following a basis pays only while it has at most this share of all the vectors.
_WIDEST = 0.2
# Conjugate gradients apply the metric. More steps than these cost more time than they saved.
_CG_STEPS = 3


class LatentPrimal(Composite):
    """x is the sparse part Y, with an axis of one block, and the subgradient is the dual point."""

    first_step, probe_step = 0.6, 0.5

    def __init__(self, problem: LatentProblem) -> None:
        self.problem, self.S = problem, problem.S.unsqueeze(-3)
        self.penalty = L1(problem.weights.unsqueeze(-3))
        self.shifted = la.add_diagonal(self.S, -problem.trace_weights.unsqueeze(-2))

    def first(self, start: Pair) -> Tensor:
        return start.matrix.sum(-3, keepdim=True)

    def evaluate(self, x: Tensor, basis: Tensor | None) -> tuple[Point, Tensor | None]:
        F, inverse, logdet, definite = factorized(x)
        if x.requires_grad:
            values, basis, (L, explained) = *self._all_eigenvalues(F), self._parts(F, inverse)
        else:
            values, basis = self._leading(F, basis)
            values, loadings = values.clamp(min=1), F @ basis
            L = (loadings * (1 - 1 / values)[..., None, :]) @ loadings.mT
            directions = inverse @ loadings
            explained = (directions * (values - 1)[..., None, :]) @ directions.mT
        with torch.no_grad():
            gain = (values - 1 - values.log()).sum(-1)
            cost = (la.inner(self.S, x) + self.penalty.value(x) - logdet - gain).sum(-1)
            size = la.diagonal(x).sum((-2, -1)) + values.sum((-2, -1))
        cost, rounding = torch.where(definite, cost, torch.inf), torch.finfo(x.dtype).eps * size
        return Point(x, cost, rounding, inverse + explained - self.S, x, inverse, -logdet, L), basis

    def prox(self, x: Tensor, direction: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        return self.penalty.split(torch.addcdiv(direction, x, step), step)

    def scales(self, point: Point, spectrum: Spectrum) -> Tensor:
        return (la.diagonal(point.x.detach()) / spectrum.log_bulk.exp()[..., None]).sqrt()

    def face(self, x: Tensor, subgradient: Tensor, step: Tensor) -> Face:
        support = x.detach().sign().abs()
        return Face(support, support.mul)

    def correction(
        self, A: Tensor, spectrum: Spectrum, mask: Tensor, cover: Tensor, gains: Tensor
    ) -> Tensor:
        """Woodbury's identity, for a curvature of 1, and of c along each leading eigenvector."""
        V, (of_stiffness, of_cover) = spectrum.vectors, gains.unsqueeze(-2).unbind(-3)
        stiffness = of_stiffness * (spectrum.values[..., None, :] - 1).clamp(min=1e-3)

        def operator(w: Tensor) -> Tensor:
            return (symmetric_product(w, V) * mask) @ V + w / stiffness

        return -_conjugate_gradients(operator, A @ V, 1 / (1 / stiffness + of_cover * cover))

    def pair(self, point: Point, subgradient: Tensor) -> Pair:
        return self.problem.point(*(A.squeeze(-3) for A in (point.x, point.low_rank, subgradient)))

    def error(self, point: Point, gradient: Tensor) -> Tensor:
        return gradient @ (point.x - point.low_rank)

    def _leading(self, F: Tensor, basis: Tensor | None) -> tuple[Tensor, Tensor]:
        """The eigenpairs of Fᵀ(S − M)F above 1, and the guards.

        While they are few, one Rayleigh–Ritz step on the last basis and its residual finds them.
        Unlike `lbo.linalg.eigenpairs`, that takes batches, and never forms the matrix.
        """
        p = F.shape[-1]
        if basis is not None and basis.shape[-1] <= _WIDEST * p:
            image = F.mT @ (self.shifted @ (F @ basis))
            residual = image - basis @ (basis.mT @ image)
            space = torch.linalg.qr(torch.cat([basis, residual], -1)).Q
            mapped = F @ space
            values, rotation = torch.linalg.eigh(mapped.mT @ (self.shifted @ mapped))
            if _count_factors(values) + _GUARDS // 3 <= basis.shape[-1]:
                width = _width(values)
                return values[..., -width:], space @ rotation[..., -width:]
        values, vectors = torch.linalg.eigh(F.mT @ self.shifted @ F)
        width = _width(values)
        return values[..., -width:], vectors[..., -width:].contiguous()

    @torch.no_grad()
    def _all_eigenvalues(self, F: Tensor) -> tuple[Tensor, None]:
        return torch.linalg.eigvalsh(F.mT @ self.shifted @ F).clamp(min=1), None

    def _parts(self, F: Tensor, inverse: Tensor) -> tuple[Tensor, Tensor]:
        """L and (Y − L)⁻¹ − Y⁻¹ from the whole spectrum, with their gradients."""
        share, excess = la.spectral_maps(
            F.mT @ self.shifted @ F, lambda d: [1 - 1 / d.clamp(min=1), (d - 1).relu()]
        )
        directions = inverse @ F
        return F @ share @ F.mT, directions @ excess @ directions.mT


def _count_factors(values: Tensor) -> int:
    return int((values > 1).sum(-1).max())


def _width(values: Tensor) -> int:
    return int((1 + _GUARD_SHARE) * _count_factors(values)) + _GUARDS


def _conjugate_gradients(
    operator: Callable[[Tensor], Tensor], residual: Tensor, preconditioner: Tensor
) -> Tensor:
    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum((-2, -1), keepdim=True)

    # Scaled to unit length, so that the fixed 1e-12 in the divisors is small for any gradient.
    length = dot(residual, residual).detach().sqrt() + 1e-30
    residual = residual / length
    solution, direction = torch.zeros_like(residual), preconditioner * residual
    size = dot(residual, direction)
    for _ in range(_CG_STEPS):
        image = operator(direction)
        step = size / (dot(direction, image) + 1e-12)
        solution, residual = solution + step * direction, residual - step * image
        scaled = preconditioner * residual
        size, last = dot(residual, scaled), size
        direction = scaled + size / (last + 1e-12) * direction
    return solution * length
