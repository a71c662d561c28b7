"""Semismooth Newton on the dual of the covariance problem."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import CovarianceProblem, Pair
from lbo.solvers.anderson import Anderson
from lbo.solvers.base import Solver

# From this size on, float32 and a Cholesky test save more than they cost.
_LARGE = 200
_DEPTH = 6
_MOST_INNER_STEPS = 8
_FORCING = 0.05
# The share of the tolerance that the shift onto the floor may use.
_SHIFT_SHARE = 0.7


class _NegativePart:
    """A ↦ (−A)₊, linearised at Q diag(d) Qᵀ. It multiplies by the smaller side of the spectrum."""

    def __init__(self, d: Tensor, Q: Tensor) -> None:
        negative = int((d < 0).sum())
        self.positive_side = 2 * negative > len(d)
        side = slice(negative, None) if self.positive_side else slice(negative)
        own = d[side, None].abs()
        divided_differences = own / (own + d.abs()).clamp(min=torch.finfo(d.dtype).tiny)
        divided_differences[:, side] = 0.5
        self.factors = Q, Q[:, side], divided_differences

    def __call__(self, A: Tensor) -> Tensor:
        Q, basis, divided_differences = (factor.to(A.dtype) for factor in self.factors)
        half = basis @ ((basis.T @ A @ Q).mul_(divided_differences) @ Q.T)
        part = half + half.T
        return part.sub_(A) if self.positive_side else part.neg_()


class DualNewtonState(NamedTuple):
    Z: Tensor
    plain: Tensor  # The gradient step from the last accepted point.
    residual: float = math.inf  # Its length.
    n_iter: int = 0
    shift: float | None = None  # What lifts soft(Z, W) onto the floor within the tolerance.


@dataclass(frozen=True)
class DualNewton(Solver[CovarianceProblem, DualNewtonState]):
    """Solve Z = S + (floor·I − S + clip(Z, W))₊, from which U = clip(Z, W) and X = soft(Z, W).

    An iteration is one eigendecomposition. It linearises the eigenvalue clip and keeps the clip
    of entries exact, then solves that model by up to 8 Anderson steps of four matrix products
    each. A point with a larger residual is dropped for the gradient step, which never has one.
    It takes no ceiling.

    Parameters
    ----------
    tol : float
        The gap that the inner steps aim for. `lbo.solve` replaces it with its own.
    """

    tol: float = 1e-6

    name = "dual_newton"
    solves = (CovarianceProblem,)
    batched = False
    certifies_start = False
    matrices = 16

    def aim(self, tol: float) -> Self:
        return replace(self, tol=tol)

    def init(self, problem: CovarianceProblem, start: Pair) -> DualNewtonState:
        if problem.ceiling is not None:
            raise ValueError("dual_newton cannot honour a ceiling. Use solver='auto'.")
        Z = start.matrix + start.dual
        return DualNewtonState(Z, Z)

    def step(self, problem: CovarianceProblem, state: DualNewtonState) -> DualNewtonState:
        large, unit = problem.p >= _LARGE, float(problem.mean_variance)
        A = (problem.S - la.clip(state.Z, problem.weights)).div_(unit)
        la.diagonal(A).sub_(problem.floor / unit)
        # Float32 eigenvectors reach a gap of about 1e-7, which takes three iterations or fewer.
        single = large and state.n_iter < (3 if self.tol >= 1e-7 else 2)
        negative_part = _NegativePart(*torch.linalg.eigh(A.float() if single else A))
        multiplier = negative_part(A).mul_(unit)
        plain = problem.S + multiplier
        residual = float((plain - state.Z).norm())
        if residual > state.residual:
            return DualNewtonState(state.plain, state.plain, n_iter=state.n_iter + 1)
        forcing = _FORCING * min(
            1, 2 * math.sqrt(residual / (float(multiplier.norm()) or math.inf))
        )
        enough = max(forcing * residual, 3 * self._affordable_shift(problem, state.Z, plain))
        dtype = torch.float32 if large else torch.float64
        model = (plain - state.Z, -problem.weights - state.Z, problem.weights - state.Z)
        change, low, high = (M.div_(unit).to(dtype) for M in model)
        step = _solve_model(negative_part, change, low, high, enough / unit)
        Z = la.symmetrize(state.Z.add(step, alpha=unit))
        shift = self._affordable_shift(problem, Z, Z) if large else 0.0
        fits = not large or la.clears(la.soft_threshold(Z, problem.weights), problem.floor - shift)
        return DualNewtonState(Z, plain, residual, state.n_iter + 1, shift if fits else None)

    def estimate(self, problem: CovarianceProblem, state: DualNewtonState) -> float | None:
        return math.inf if state.shift is None and state.n_iter <= 6 else None

    def candidate(self, problem: CovarianceProblem, state: DualNewtonState) -> Pair:
        U = la.clip(state.Z, problem.weights)
        return Pair(la.add_diagonal(state.Z - U, state.shift or 0.0), U)

    def _affordable_shift(self, problem: CovarianceProblem, Z: Tensor, image: Tensor) -> float:
        """The δ at which adding δI to soft(Z, W) uses its share of the tolerance."""
        objective = float(problem.objective(la.soft_threshold(Z, problem.weights)))
        allowance = _SHIFT_SHARE * min(self.tol, 1e-3) * objective
        slope = max(float((la.diagonal(image) - la.diagonal(problem.S)).sum()), 0.0)
        return 2 * allowance / (slope + math.sqrt(slope**2 + 2 * problem.p * allowance) or 1.0)


def _solve_model(
    negative_part: _NegativePart, residual: Tensor, low: Tensor, high: Tensor, enough: float
) -> Tensor:
    """The step D = residual + negative_part(clip(Z) − clip(Z + D)), to within `enough`."""
    origin = torch.zeros_like(residual).clamp_(low, high)
    step, memory = residual, Anderson(_DEPTH).push(residual, residual)
    for _ in range(_MOST_INNER_STEPS):
        output = negative_part(origin - step.clamp(low, high)).add_(residual)
        memory = memory.push(output, output - step)
        step = memory.mix()
        if memory.residuals[-1].norm() <= enough:
            break
    return step
