"""The step that ADMM, LADMM and the unrolled network share."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo.linalg import choose, per_matrix, symmetrize
from lbo.problems import Pair, SpectralProblem


class Iterate(NamedTuple):
    """The split X = Y with its multiplier U.

    `subgradient` is the element of ∂R(Y) that produced Y. It equals U in ADMM; in LADMM it
    is the better dual point, because it is dual feasible and exact on the support of Y.
    """

    X: Tensor
    Y: Tensor
    U: Tensor
    subgradient: Tensor

    @classmethod
    def at(cls, start: Pair) -> "Iterate":
        return cls(start.matrix, start.matrix, start.dual, start.dual)

    @property
    def pair(self) -> Pair:
        return Pair(symmetrize(self.Y), symmetrize(self.subgradient))

    def where(self, keep: Tensor, other: "Iterate") -> "Iterate":
        """This iterate for the matrices that `keep` marks, and `other` for the rest."""
        return Iterate(*(choose(keep, ours, its) for ours, its in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Steps:
    """The parameters of one step.

    `alpha` has one value for each matrix, because the prox of F is cheap only in a scalar
    metric. The others broadcast over entries, and β may differ between entries only if R is
    separable. The paper's entrywise α is alpha·`shape`, and its
    non-scalar part multiplies only X − Y, so that the optimum stays a fixed point.
    """

    alpha: Tensor
    beta: Tensor
    gamma: Tensor
    relaxation: Tensor | float = 1.0
    shape: Tensor | float = 1.0

    @classmethod
    def classical(
        cls, rho: Tensor, phi1: Tensor | float = 1.0, phi2: float = 1.0, relaxation: float = 1.0
    ) -> "Steps":
        """α = 1/(ρφ₁), β = 1/(ρφ₂), γ = ρ: LADMM, which is ADMM when φ₁ = φ₂ = 1."""
        return cls(1 / (rho * phi1), per_matrix(1 / (rho * phi2)), per_matrix(rho), relaxation)


def split_step(problem: SpectralProblem, iterate: Iterate, steps: Steps) -> Iterate:
    """Equation (23) of Tian et al. with exact proxes, and relaxation r.

    X ← prox(X − α∘(U + γ∘(X − Y)), αF)
    X̂ = Y + r(X − Y)
    Y ← prox(Y + β∘(U + γ∘(X̂ − Y)), β∘R)
    U ← U + γ∘(X̂ − Y)
    """
    X = problem.prox(prox_point(iterate, steps), steps.alpha)
    relaxed = iterate.Y + steps.relaxation * (X - iterate.Y)
    return threshold_step(problem, iterate._replace(X=X), relaxed, steps)


def prox_point(iterate: Iterate, steps: Steps) -> Tensor:
    """X − α∘(U + γ∘(X − Y)): what the spectral block is applied to."""
    X, Y, U, _ = iterate
    gradient = torch.addcmul(U, steps.shape * steps.gamma, X - Y)
    return torch.addcmul(X, per_matrix(-steps.alpha), gradient)


def threshold_step(
    problem: SpectralProblem, iterate: Iterate, relaxed: Tensor, steps: Steps
) -> Iterate:
    """The updates of Y and U, given X̂."""
    X, Y, U, _ = iterate
    argument = torch.addcmul(U, steps.gamma, relaxed - Y) + Y / steps.beta
    Y, subgradient = problem.regularizer.split(argument, steps.beta)
    return Iterate(X, Y, torch.addcmul(U, steps.gamma, relaxed - Y), subgradient)


def initial_rho(problem: SpectralProblem, rho: float | None) -> Tensor:
    """ρ for each matrix: as given, or else 1 in units in which the mean variance is 1."""
    return 1 / problem.natural_step if rho is None else problem.S.new_full(problem.batch_shape, rho)
