"""The joint problem by its dual: K log determinants over a set on which it is easy to project."""

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.learned.networks.quasi_newton.composite import Composite, Face, Point, Spectrum, factorized
from lbo.penalties.fused import Runs
from lbo.problems import JointProblem, Pair

# The metric inverts a model of the curvature. Along a leading eigenvector whose eigenvalue is c
# times the bulk's, with a share ρ of its weight on entries where U cannot move, that is about
# 1/c + slope·ρ + base. The two values are the best of a search on synthetic cases.
_SLOPE, _BASE = 0.7, 0.12
_TINY = 1e-18


class JointDual(Composite):
    """x is U, the cost is −Σₖ wₖ log det(Sₖ + Uₖ/wₖ), and the subgradient is the sparse answer."""

    first_step, probe_step = 0.8, 1.0

    def __init__(self, problem: JointProblem) -> None:
        self.problem, self.fused = problem, problem.coupling_kind == "fused"

    def first(self, start: Pair) -> Tensor:
        """Projected: if rounding left it outside the set, no step could match its cost."""
        return self.problem.regularizer.project(start.dual)

    def evaluate(self, x: Tensor, basis: Tensor | None) -> tuple[Point, None]:
        C, shares = self.problem.covariances(x), self.problem.shares
        _, X, logdet, definite = factorized(C)
        cost = torch.where(definite, -(shares * logdet).sum(-1), torch.inf)
        size = (shares[..., None] * la.diagonal(X) * la.diagonal(C)).detach().sum((-2, -1))
        rounding = torch.finfo(x.dtype).eps * size
        return Point(x, cost, rounding, X, X, C, logdet, x.new_empty((*cost.shape, 0))), None

    def prox(self, x: Tensor, direction: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        Y = self.problem.regularizer.prox(torch.addcdiv(direction, x, step), 1 / step)
        return torch.addcmul(x, step, direction - Y), Y

    def scales(self, point: Point, spectrum: Spectrum) -> Tensor:
        unit = self.problem.shares.sqrt() * spectrum.log_bulk.exp()
        return (unit[..., None] / la.diagonal(point.precision.detach())).sqrt()

    def face(self, x: Tensor, subgradient: Tensor, step: Tensor) -> Face:
        """The derivative of the projection on the dual set. U is free where the answer is zero."""
        Y, coupling = subgradient.detach(), self.problem.coupling
        held = Y.sign().abs()
        if self.fused:
            # In a run of equal values only the sum of U is held.
            runs = Runs(Y)
            return Face(1 - held, lambda A: torch.addcmul(A, held, runs.means(A), value=-1))
        # Where a pair's vector over the groups is not zero, U lies on a sphere. It can move along
        # that, and the more freely the shorter the vector is, but not along its normal.
        length = Y.square().sum(-3, keepdim=True).sqrt() + _TINY
        normal, slide = Y / length, held * (coupling / (coupling + step * length))
        free, pull = 1 - held + slide, slide * normal

        def project(A: Tensor) -> Tensor:
            return torch.addcmul(free * A, pull, (normal * A).sum(-3, keepdim=True), value=-1)

        return Face(torch.addcmul(free, pull, normal, value=-1), project)

    def correction(
        self, A: Tensor, spectrum: Spectrum, mask: Tensor, cover: Tensor, gains: Tensor
    ) -> Tensor:
        """Each part of A gets a positive gain, so the metric is definite for any `gains`."""
        V, softness = spectrum.vectors, 1 / spectrum.values
        held = _SLOPE * (1 - (cover * V.square()).sum(-2)).clamp(min=0) + _BASE
        of_cross, of_core = gains.unbind(-2)
        cross_gain = of_cross * (1 + held) / (softness + held)
        both = la.outer(held.sqrt())
        core_gain = la.outer(of_core) * (1 + both) / (la.outer(softness) + both)
        product = A @ V
        core = V.mT @ product
        cross = (product - V @ core) * (cross_gain[..., None, :] - 1)
        return cross + V @ (core * (core_gain - 1) / 2)

    def pair(self, point: Point, subgradient: Tensor) -> Pair:
        return Pair(subgradient, point.x)

    def error(self, point: Point, gradient: Tensor) -> Tensor:
        return la.per_matrix(self.problem.shares.sqrt()) * (gradient @ point.covariance)
