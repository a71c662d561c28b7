"""Semismooth Newton on the dual of the nearest correlation problem with equal weights."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.rounding import working_dtype
from lbo.problems import CorrelationProblem, Pair
from lbo.solvers.adjoint.conjugate_gradients import System, solve_system
from lbo.solvers.base import Solver
from lbo.solvers.budget import Budget
from lbo.solvers.covariance.negative_part import NegativePart

# The relative residual of Newton's equations. A step of conjugate gradients costs a tenth of an
# eigendecomposition, and a looser solve takes one more of those.
_FORCING = 3e-3
# Keeps the equations definite if a variable has no weight on the positive eigenvectors.
_RIDGE = 1e-6
_ARMIJO, _ROUNDING = 1e-4, 1e-13
# Float64 takes over at a gradient of this many float32 roundings of the matrix.
_ROUNDINGS = 30


class DualPoint(NamedTuple):
    """y, the eigenpairs of G − floor·I + diag(y), and the cost and its gradient there."""

    y: Tensor
    d: Tensor
    Q: Tensor
    cost: float
    gradient: Tensor


class NewtonState(NamedTuple):
    """`move` is the next trial step from `point`, if the last one was too long."""

    y: Tensor
    point: DualPoint | None = None
    move: Tensor | None = None


@dataclass(frozen=True)
class CorrelationNewton(Solver[CorrelationProblem, NewtonState]):
    """Minimises ½‖(T + diag y)₊‖² − ⟨y, diag T⟩ over y, for T = G − floor·I (Qi and Sun).

    An iteration is one eigendecomposition. Newton's equations are solved by conjugate gradients
    with a diagonal preconditioner, as in Borsdorf and Higham. It takes only equal weights.

    Parameters
    ----------
    single_precision : bool
        Decompose a large matrix in float32 while the gradient is far above its rounding.
    """

    single_precision: bool = True

    name = "dual_newton"
    solves = (CorrelationProblem,)
    batched = False
    certifies_start = False
    matrices = 12
    max_iter = 200

    def prepare(self, problem: CorrelationProblem, budget: Budget) -> Self:
        return replace(self, single_precision=self.single_precision and not budget.traces)

    def init(self, problem: CorrelationProblem, start: Pair) -> NewtonState:
        if not problem.has_equal_weights:
            raise ValueError(
                "dual_newton needs equal weights, and no fixed or missing entry. Use solver='auto'."
            )
        return NewtonState(-la.diagonal(start.dual) * problem.natural_step)

    def step(self, problem: CorrelationProblem, state: NewtonState) -> NewtonState:
        y, point, move = state
        dtype = working_dtype(problem.S) if self.single_precision else torch.float64
        if point is None:
            return NewtonState(y, _evaluate(problem, y, dtype))
        noise = _ROUNDINGS * torch.finfo(dtype).eps * point.d.norm()
        if move is not None or point.gradient.norm() < noise:
            dtype = torch.float64
        if move is None:
            move = solve_system(_Equations(point), _FORCING).x[0].double()
        trial = _evaluate(problem, point.y + move, dtype)
        allowed = _ARMIJO * float(point.gradient @ move) + _ROUNDING * abs(point.cost)
        # Near the optimum the cost's fall is lost in rounding, and the gradient's is not.
        if trial.cost <= point.cost + allowed or trial.gradient.norm() < point.gradient.norm() / 2:
            return NewtonState(trial.y, trial)
        return state._replace(move=move / 2)

    def candidate(self, problem: CorrelationProblem, state: NewtonState) -> Pair:
        assert state.point is not None
        d, Q = state.point.d, state.point.Q
        above, below = (la.compose(Q[:, side], d[side].abs()) for side in (d > 0, d < 0))
        return Pair(problem.rescaled(above), below / problem.natural_step)

    def estimate(self, problem: CorrelationProblem, state: NewtonState) -> float | None:
        """Mending the diagonal moves each row of the answer by its share of the gradient."""
        assert state.point is not None
        _, d, _, _, gradient = state.point
        moved = gradient.square().sum() * d.relu().square().mean() / 2
        return float((moved / (-d).relu().square().sum()).nan_to_num(posinf=0))


def _evaluate(problem: CorrelationProblem, y: Tensor, dtype: torch.dtype) -> DualPoint:
    """At y plus the best constant, which changes no eigenvector."""
    target = problem.regularizer.target
    wanted = la.diagonal(target)
    d, Q = map(Tensor.double, torch.linalg.eigh(la.add_diagonal(target, y).to(dtype)))
    counts = torch.arange(1, len(d) + 1, device=d.device)
    shift = ((wanted.sum() - d.flip(0).cumsum(0)) / counts).min()  # The trace is then right.
    y, d = y + shift, d + shift
    cost = float(d.relu().square().sum() / 2 - wanted @ y)
    return DualPoint(y, d, Q, cost, Q.square() @ d.relu() - wanted)


class _Equations(System):
    """The cost's generalised Hessian and its negative gradient. A vector is a matrix of one row."""

    def __init__(self, point: DualPoint) -> None:
        dtype = working_dtype(point.Q)
        self.negative_part = NegativePart(point.d.to(dtype), point.Q.to(dtype))
        self.diagonal = (1 + self.negative_part.own_slopes()).clamp(min=0) + _RIDGE
        self.b = -point.gradient.to(dtype)[None]

    def apply(self, x: Tensor) -> Tensor:
        return (1 + _RIDGE) * x + self.negative_part.of_diagonal(x[0])

    def precondition(self, residual: Tensor) -> Tensor:
        return residual / self.diagonal
