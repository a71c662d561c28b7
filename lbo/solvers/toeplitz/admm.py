"""The two alternating direction methods of Jia et al.: on the dual and on the primal."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.toeplitz import band_sums, toeplitz
from lbo.problems.base import Pair
from lbo.problems.toeplitz import ToeplitzProblem
from lbo.problems.validation import require_positive
from lbo.solvers.accelerators.balancing import Balance
from lbo.solvers.base import Solver

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class KKTResiduals(NamedTuple):
    """R_p, R_d and R_c of the paper's section 5.1. Their maximum is its η."""

    primal: float
    dual: float
    complementarity: float


class Variables(NamedTuple):
    """The paper's variables. At the optimum X = 𝒯x, y = x, Y = S + Z = μX⁻¹ and w = 𝒯*Z.

    x has the sign of the coefficients, which is opposite to the multiplier in the paper's dADMM.
    y is x after thresholding.
    """

    X: Tensor
    x: Tensor
    y: Tensor
    Y: Tensor
    Z: Tensor
    w: Tensor

    def residuals(self, problem: ToeplitzProblem) -> KKTResiduals:
        X, x, y, Y, Z, w = self
        structured, sums = toeplitz(x, problem.p), band_sums(Z, problem.bandwidth)
        return KKTResiduals(
            (_norm(structured - X) + _norm(y - x)) / max(1, *map(_norm, (structured, X, x, y))),
            (_norm(problem.S - Y + Z) + _norm(sums - w)) / max(1, *map(_norm, (problem.S, Z, w))),
            _norm(la.add_diagonal(X @ Y, -problem.mu)) / max(1, _norm(X), _norm(Y)),
        )


class ToeplitzADMMState(NamedTuple):
    variables: Variables
    balance: Balance

    @property
    def sigma(self) -> float:
        return float(self.balance.rho)


@dataclass(frozen=True)
class _ToeplitzADMM(Solver[ToeplitzProblem, ToeplitzADMMState]):
    sigma: float | None = None
    tau: float = 1.618
    adaptive: bool = True
    balanced: bool = True
    monitor: Callable[[KKTResiduals], object] | None = None

    solves = (ToeplitzProblem,)
    batched = False
    max_iter = 10000

    def __post_init__(self) -> None:
        require_positive(sigma=self.sigma)
        if not 0 < self.tau < _GOLDEN_RATIO:
            raise ValueError(f"tau is {self.tau}, but it must lie between 0 and (1 + √5)/2.")

    @abstractmethod
    def natural_sigma(self, problem: ToeplitzProblem) -> float:
        """The σ that is 1 for μ = 1 and mean variance 1, in the problem's units."""

    @abstractmethod
    def sweep(
        self, problem: ToeplitzProblem, old: Variables, sigma: float
    ) -> tuple[Variables, float, float]:
        """Steps 1 to 3, and the relative sizes of the constraint's and the multiplier's errors."""

    def init(self, problem: ToeplitzProblem, start: Pair) -> ToeplitzADMMState:
        X, Z = start
        x, w = problem.coefficients(X), band_sums(Z, problem.bandwidth)
        sigma = self.sigma or self.natural_sigma(problem)
        return ToeplitzADMMState(
            Variables(X, x, x, problem.S + Z, Z, w), Balance.at(X.new_tensor(sigma))
        )

    def step(self, problem: ToeplitzProblem, state: ToeplitzADMMState) -> ToeplitzADMMState:
        variables, violation, drift = self.sweep(problem, state.variables, state.sigma)
        if self.monitor is not None:
            self.monitor(variables.residuals(problem))
        balance = state.balance.after(violation, drift) if self.adaptive else state.balance
        return ToeplitzADMMState(variables, balance)

    def candidate(self, problem: ToeplitzProblem, state: ToeplitzADMMState) -> Pair:
        y, Y = state.variables.y, state.variables.Y
        return Pair(toeplitz(y, problem.p), problem.aligned_dual(Y - problem.S, y))


@dataclass(frozen=True)
class DualADMM(_ToeplitzADMM):
    """Algorithm 1 of Jia et al., dADMM, with Φ the prox of −(μ/σ)·log det.

    Y ← Φ(S + Z − X/σ);  w ← clip(𝒯*Z + x/(σm), λ)
    Z ← (I + 𝒯m𝒯*)⁻¹(Y − S + (X − 𝒯x)/σ + 𝒯mw), in closed form because 𝒯*𝒯 is diagonal
    x ← x + τσm(𝒯*Z − w);  X ← X − τσ(S − Y + Z)

    Parameters
    ----------
    sigma : float, optional
        The first penalty parameter. By default 1 in units in which the mean variance is 1.
    tau : float
        The multipliers' step, below the golden ratio.
    adaptive : bool
        Double or halve σ whenever the two residuals are out of balance.
    balanced : bool
        Weigh the constraint on the coefficients like the one on the matrix, with m = (𝒯*𝒯)⁻¹.
        The paper has m = 1, which is slow when the penalty sets coefficients to zero.
    monitor : callable, optional
        Receives the paper's `primal`, `dual` and `complementarity` residuals as a named tuple
        after every iteration, at the cost of a matrix product.
    """

    name = "dadmm"

    def natural_sigma(self, problem: ToeplitzProblem) -> float:
        return problem.mu / float(problem.variance) ** 2

    def sweep(
        self, problem: ToeplitzProblem, old: Variables, sigma: float
    ) -> tuple[Variables, float, float]:
        S, p, band, counts = problem.S, problem.p, problem.bandwidth, problem.counts
        m = 1 / counts if self.balanced else torch.ones_like(counts)
        Y = _logdet_prox(S + old.Z - old.X / sigma, problem.mu / sigma)
        shifted = band_sums(old.Z, band) + old.x / (sigma * m)
        w = la.clip(shifted, problem.weights)
        free, pull = Y - S + old.X / sigma, m * w - old.x / sigma
        sums = (band_sums(free, band) + counts * pull) / (1 + m * counts)
        Z = free + toeplitz(pull - m * sums, p)
        violation = S - Y + Z
        X, x = old.X - self.tau * sigma * violation, old.x + self.tau * sigma * m * (sums - w)
        new = Variables(X, x, sigma * m * (shifted - w), Y, Z, w)
        error = math.hypot(_norm(violation), _norm((sums - w) / counts.sqrt()))
        return new, error / _norm(Y), sigma * _norm(Z - old.Z) / _norm(X)


@dataclass(frozen=True)
class PrimalADMM(_ToeplitzADMM):
    """Algorithm 2 of Jia et al., pADMM, with Φ the prox of −(μ/σ)·log det.

    X ← Φ(𝒯x − (S + Z)/σ);  y ← soft(x + w/(σm), λ/(σm))
    x ← (𝒯*𝒯 + m)⁻¹(𝒯*X + my + (𝒯*Z − w)/σ)
    Z ← Z − τσ(𝒯x − X);  w ← w − τσm(y − x)

    Parameters
    ----------
    sigma, tau, adaptive, monitor
        As for `DualADMM`.
    balanced : bool
        Weigh the constraint on the coefficients like the one on the matrix, with m = 𝒯*𝒯.
        The paper has m = 1.
    """

    name = "padmm"

    def natural_sigma(self, problem: ToeplitzProblem) -> float:
        return float(problem.variance) ** 2 / problem.mu

    def sweep(
        self, problem: ToeplitzProblem, old: Variables, sigma: float
    ) -> tuple[Variables, float, float]:
        p, band, counts = problem.p, problem.bandwidth, problem.counts
        m = counts if self.balanced else torch.ones_like(counts)
        before = toeplitz(old.x, p)
        X = _logdet_prox(before - old.Y / sigma, problem.mu / sigma)
        y = la.soft_threshold(sigma * m * old.x + old.w, problem.weights) / (sigma * m)
        x = (band_sums(X + old.Z / sigma, band) + m * y - old.w / sigma) / (counts + m)
        after = toeplitz(x, p)
        Z, w = old.Z - self.tau * sigma * (after - X), old.w - self.tau * sigma * m * (y - x)
        new = Variables(X, x, y, problem.S + Z, Z, w)
        error = math.hypot(_norm(after - X), _norm((y - x) * counts.sqrt()))
        return new, error / _norm(X), sigma * _norm(after - before) / _norm(new.Y)


def _logdet_prox(A: Tensor, step: float) -> Tensor:
    return la.spectral_map(A, lambda d: la.logdet_prox(d, step))


def _norm(A: Tensor) -> float:
    return float(torch.linalg.vector_norm(A))
