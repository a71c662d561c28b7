"""What the descent methods on the two log-determinant objectives share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import BarrierProblem, Pair, PrecisionProblem

LogDet = PrecisionProblem | BarrierProblem

# By then a step is below float64's rounding of the first one.
MOST_HALVINGS = 60
# Values that differ by less than this share of their size cannot be told apart.
ROUNDING = 1e-15


class Factored:
    """A symmetric matrix with its log det, which is −∞ unless it is positive definite.

    A line search needs only that. The inverse reuses the factor once a point is accepted.
    """

    def __init__(self, matrix: Tensor) -> None:
        self.matrix = matrix
        self._factor, info = torch.linalg.cholesky_ex(matrix)
        self.logdet = 2 * float(la.diagonal(self._factor).log().sum()) if info == 0 else -torch.inf

    @cached_property
    def inverse(self) -> Tensor:
        return la.symmetrize(torch.cholesky_inverse(self._factor))


@dataclass(frozen=True)
class PrimalPoint:
    """X with the smooth part F of the objective, which is +∞ unless X is positive definite."""

    problem: LogDet
    factored: Factored

    @classmethod
    def at(cls, problem: LogDet, X: Tensor) -> Self:
        return cls(problem, Factored(X))

    @classmethod
    def first(cls, problem: LogDet, start: Pair) -> Self:
        """The starting matrix if it is positive definite, else the best diagonal one."""
        point = cls.at(problem, start.matrix)
        if point.value < torch.inf:
            return point
        return cls.at(problem, torch.diag_embed(la.diagonal(problem.start().matrix)))

    @property
    def X(self) -> Tensor:
        return self.factored.matrix

    @cached_property
    def value(self) -> float:
        if isinstance(self.problem, PrecisionProblem):
            return float(la.inner(self.problem.S, self.X)) - self.factored.logdet
        misfit = float((self.X - self.problem.S).square().sum()) / 2
        return misfit - float(self.problem.tau) * self.factored.logdet

    @cached_property
    def gradient(self) -> Tensor:
        if isinstance(self.problem, PrecisionProblem):
            return self.problem.S - self.factored.inverse
        return self.X - self.problem.S - self.problem.tau * self.factored.inverse

    @property
    def noise(self) -> float:
        """How far rounding may have moved `value`."""
        size = abs(self.value) + (self.problem.p if self.problem.estimates == "precision" else 0)
        return ROUNDING * size

    @property
    def pair(self) -> Pair:
        """X with the dual point of its optimality conditions, which is exact on its support."""
        W = self.problem.weights
        return Pair(self.X, torch.where(self.X == 0, -self.gradient, W.copysign(self.X)))


def barzilai_borwein(move: Tensor, gradient_change: Tensor, fallback: float) -> float:
    """⟨s, s⟩/⟨s, y⟩, the inverse curvature along the last move, if rounding left it positive."""
    curvature = float(la.inner(move, gradient_change))
    return float(la.inner(move, move)) / curvature if curvature > 0 else fallback
