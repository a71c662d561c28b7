"""What the covariance solvers that look only below the floor share: units, and when to certify."""

import math
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.rounding import LARGE, working_dtype
from lbo.problems import CovarianceProblem, Pair
from lbo.solvers.base import Solver
from lbo.solvers.budget import Budget

# The share of the tolerance that the shift onto the floor may use.
_SHIFT_SHARE = 0.7
# Float64 takes over at a residual of this many float32 roundings of the matrix.
_ROUNDINGS = 30
# Below this residual, rounding may keep the Cholesky test from ever passing.
_NEAR_ROUNDING = 1e-10
# The shift's cost is taken to be small beside the objective, so it uses at most this tolerance.
_LOOSEST = 1e-3


@dataclass
class FloorState:
    """The multiplier Λ of the floor, for `problem`, whose mean variance is 1.

    Attributes
    ----------
    working : CovarianceProblem
        `problem` in the precision of the iterates.
    unmixed, residual : Tensor and float
        The gradient step from the last accepted point, and its length.
    value : float
        The dual value at that point.
    shift : float
        The δ at which adding δI to the answer uses its share of the tolerance.
    ready : Pair, optional
        The candidate, if a Cholesky test has shown that this shift lifts it onto the floor.
    single : bool
        Whether float32 may serve for inexact inner work.
    """

    problem: CovarianceProblem
    working: CovarianceProblem
    multiplier: Tensor
    unmixed: Tensor
    residual: float = math.inf
    value: float = -math.inf
    shift: float = 0.0
    ready: Pair | None = None
    n_iter: int = 0
    single: bool = False


State = TypeVar("State", bound=FloorState)


@dataclass(frozen=True)
class FloorSolver(Solver[CovarianceProblem, State]):
    """Solves Λ = (floor·I − S + U)₊ for U = clip(S + Λ, W); then X = soft(S + Λ, W).

    A certificate costs two sets of eigenvalues, and can pass only if X is nearly on the floor. So
    a large problem is certified only once a Cholesky factorisation has shown that it is.
    """

    tol: float = 1e-6
    _single: bool = field(default=True, repr=False, kw_only=True)

    solves = (CovarianceProblem,)
    batched = False
    certifies_start = False

    def aim(self, tol: float) -> Self:
        return replace(self, tol=tol)

    def prepare(self, problem: CovarianceProblem, budget: Budget) -> Self:
        return replace(self.aim(budget.tol), _single=not budget.traces)

    def estimate(self, problem: CovarianceProblem, state: State) -> float | None:
        near_rounding = state.residual < _NEAR_ROUNDING
        return None if state.ready or near_rounding or problem.p < LARGE else math.inf

    def candidate(self, problem: CovarianceProblem, state: State) -> Pair:
        return state.ready or _pair(problem, state.multiplier, 0.0)

    def _begin(self, problem: CovarianceProblem, start: Pair, state: type[State]) -> State:
        if problem.ceiling is not None:
            raise ValueError(f"{self.name} cannot honour a ceiling. Use solver='auto'.")
        dtype = working_dtype(problem.S) if self._single else torch.float64
        scaled, units = problem.normalized()
        multiplier = (start.matrix + start.dual).sub_(problem.S).div_(units.dual).to(dtype)
        return state(
            scaled, scaled.astype(dtype), multiplier, multiplier, single=dtype == torch.float32
        )

    def _above_floor(self, state: State) -> tuple[Tensor, Tensor]:
        """S − U − floor·I, whose negative part is the next Λ; and U."""
        working = state.working
        U = working.regularizer.project(working.S + state.multiplier)
        A = working.S - U
        la.diagonal(A).sub_(working.floor)
        return A, U

    def _refine(self, state: State, expected_residual: float) -> None:
        """Leave float32 if the next residual could be lost in its rounding."""
        S = state.working.S
        noise = _ROUNDINGS * torch.finfo(S.dtype).eps
        if S.dtype != torch.float64 and expected_residual < noise * float(S.norm()):
            state.working = state.problem
            state.multiplier, state.unmixed = state.multiplier.double(), state.unmixed.double()

    def _accept(self, state: State, U: Tensor, unmixed: Tensor, residual: float) -> bool:
        """Take a point that betters the residual or the dual value; else take the gradient step."""
        state.n_iter, state.ready = state.n_iter + 1, None
        value = float(state.working.free_dual_value(U) + unmixed.norm() ** 2 / 2)
        rounding = _ROUNDINGS * torch.finfo(U.dtype).eps * abs(value)
        if residual > state.residual and value < state.value + rounding:
            state.multiplier, state.residual = state.unmixed, math.inf
            return False
        state.unmixed, state.residual, state.value = unmixed, residual, value
        # The dual value stands in for the objective.
        allowance = _SHIFT_SHARE * min(self.tol, _LOOSEST) * value
        state.shift = state.working.affordable_shift(allowance, float(unmixed.trace()))
        return True

    def _test(self, problem: CovarianceProblem, state: State) -> None:
        if problem.p >= LARGE:
            pair = _pair(problem, state.multiplier, state.shift)
            state.ready = pair if la.clears(pair.matrix, problem.floor) else None


def _pair(problem: CovarianceProblem, multiplier: Tensor, shift: float) -> Pair:
    unit = float(problem.mean_variance)
    X = problem.S.add(la.symmetrize(multiplier), alpha=unit)
    U = problem.regularizer.project(X)
    la.diagonal(X.sub_(U)).add_(shift * unit)
    return Pair(X, U)
