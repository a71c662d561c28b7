"""The adjoint where limits or a barrier act on the eigenvalues: a system on the zeros of X.

The answer is X = f(M), a function of the eigenvalues of M = S − U (S + U for a precision). Up to
its sign the derivative of f is J(E) = Q (K ∘ QᵀEQ) Qᵀ, where K ≥ 0 holds divided differences.
U moves with W on the support, and elsewhere so as to keep X at zero. So the adjoint is
V = J(G + Y), where Y lives on the zeros and makes V vanish there. J is singular where a limit
binds, but the system is consistent, and all its solutions give the same V.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import BarrierProblem, CovarianceProblem, PrecisionProblem, SpectralProblem
from lbo.solvers.adjoint.conjugate_gradients import Outcome, System, solve_system

Operator = Callable[[Tensor], Tensor]

# A product runs over all eigenvectors once this share of them takes part.
_FEW_TO_SKIP = 0.8
# A difference of two energies means nothing below this share of them.
_ROUNDING = 1e-13


class _Derivative(NamedTuple):
    """K; what K would be without the limits; and ∂f/∂setting at each eigenvalue, by name."""

    K: Tensor
    unlimited: Tensor
    settings: dict[str, Tensor]


def spectral_adjoint(
    problem: SpectralProblem, M: Tensor, support: Tensor, G: Tensor, tol: float
) -> tuple[Outcome, dict[str, Tensor]]:
    """V, and the gradients with respect to the floor, the ceiling or τ."""
    d, Q = torch.linalg.eigh(M)
    derivative = _derivative(problem, d)
    slope = la.per_matrix(derivative.unlimited.amax((-2, -1)))
    K, unlimited = derivative.K / slope, derivative.unlimited / slope
    J = _Multiplier(Q, K)
    # A covariance's K is 1 but for the limits, and on the suite no inverse of it saved steps.
    plain = isinstance(problem, CovarianceProblem)
    inverse = torch.clone if plain else _Multiplier(Q, 1 / (K + unlimited))
    Y, residual = solve_system(_OnZeros(J, inverse, ~support, G), tol)
    adjoint = Y.add_(G)
    along_eigenvectors = (adjoint @ Q).mul_(Q).sum(-2)
    settings = {name: (f * along_eigenvectors).sum(-1) for name, f in derivative.settings.items()}
    return Outcome(J(adjoint).mul_(slope).mul_(support), residual), settings


def _derivative(problem: SpectralProblem, d: Tensor) -> _Derivative:
    """Each K is in a form that does not cancel at equal or nearly equal eigenvalues."""
    if isinstance(problem, BarrierProblem):
        x, tau = problem.minimiser_eigenvalues(d), problem.tau[..., None]
        K = la.outer(x) / (la.outer(x) + tau[..., None])
        return _Derivative(K, K, {"tau": x / (x.square() + tau)})
    inverts = isinstance(problem, PrecisionProblem)
    free = 1 / d if inverts else d
    x = problem.limit(free)
    settings = {"floor": (x > free).to(d.dtype), "ceiling": (x < free).to(d.dtype)}
    # Both differences are exact for close numbers, so their ratio is 0 or 1 wherever it should be.
    rise, run = (v[..., :, None] - v[..., None, :] for v in (x, free))
    share = torch.where(run == 0, (x == free)[..., None].to(d.dtype), rise / run)
    unlimited = la.outer(free) if inverts else torch.ones_like(share)
    return _Derivative(share * unlimited, unlimited, settings)


class _Multiplier:
    """E ↦ Q (K ∘ QᵀEQ) Qᵀ. If K is 1 outside of k rows and columns, that costs O(kp²)."""

    def __init__(self, Q: Tensor, K: Tensor) -> None:
        p = K.shape[-1]
        excess = K - 1
        moved = (la.diagonal(excess) != 0).reshape(-1, p).any(0)
        # With few rows to skip, subtracting the identity would only cancel digits.
        self.whole = bool(moved.sum() > _FEW_TO_SKIP * p)
        # The product is added to its transpose, which counts the block of moved pairs twice.
        rows = excess[..., moved, :] * torch.where(moved, 0.5, 1.0)
        self.Q = Q
        self.moved, self.rows = (Q, K / 2) if self.whole else (Q[..., moved], rows)

    def __call__(self, E: Tensor) -> Tensor:
        half = self.moved @ ((self.moved.mT @ E @ self.Q).mul_(self.rows) @ self.Q.mT)
        return half + half.mT if self.whole else (half + half.mT).add_(E)


class _OnZeros(System):
    """J(Y) = −J(G) on the zeros of X."""

    def __init__(self, J: Operator, inverse: Operator, zeros: Tensor, G: Tensor) -> None:
        image = J(G)
        self.J, self.inverse, self.zeros = J, inverse, zeros
        self.b, self.first_energy = -image * zeros, la.inner(G, image)

    def apply(self, x: Tensor) -> Tensor:
        return self.J(x).mul_(self.zeros)

    def precondition(self, residual: Tensor) -> Tensor:
        return self.inverse(residual).mul_(self.zeros)

    def energy(self, x: Tensor) -> Tensor:
        """⟨G, V⟩, which falls as Y cancels more of G."""
        left = self.first_energy - super().energy(x)
        return left.maximum(_ROUNDING * self.first_energy)
