"""The problems as conic programs, through the optional CVXPY."""

import importlib.util
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np
import torch

from lbo import linalg as la
from lbo.problems import (
    BarrierProblem,
    CorrelationProblem,
    CovarianceProblem,
    JointProblem,
    LatentProblem,
    Pair,
    PrecisionProblem,
)
from lbo.problems.validation import require_positive
from lbo.solvers.base import Solver
from lbo.solvers.conic_blocks import BlockProgram, block_program

Lasso = CovarianceProblem | PrecisionProblem | BarrierProblem
Conic = Lasso | JointProblem | LatentProblem | CorrelationProblem

_TIGHTEST = 1e-12


class Program(NamedTuple):
    """A CVXPY problem, its matrix, and the constraints X ≤ T and −X ≤ T that stand for |X|."""

    problem: Any
    X: Any
    above: Any
    below: Any

    def pair(self, posed: Conic) -> Pair:
        """SCS leaves no exact zeros; at the optimum, X = soft(X + U, W)."""
        if self.X.value is None:
            raise FloatingPointError
        multiplier = self.above.dual_value - self.below.dual_value
        argument = la.symmetrize(torch.from_numpy(self.X.value + multiplier).to(posed.S.device))
        return Pair(*posed.regularizer.split(argument))


class CorrelationProgram(NamedTuple):
    """A CVXPY problem, its matrix X − floor·I, and the constraint that this be semidefinite."""

    problem: Any
    X: Any
    cone: Any

    def pair(self, posed: Conic) -> Pair:
        if self.X.value is None:
            raise FloatingPointError
        arrays = self.X.value, self.cone.dual_value
        return Pair(*(la.symmetrize(torch.from_numpy(A).to(posed.S.device)) for A in arrays))


class CVXPYState(NamedTuple):
    program: Program | BlockProgram | CorrelationProgram
    scaled: Any  # The problem free of units, which the program poses.
    units: Pair
    eps: float
    pair: Pair


@dataclass(frozen=True)
class CVXPY(Solver[Conic, CVXPYState]):
    """CVXPY with the conic solver SCS. It needs the `cvxpy` extra.

    An iteration is a whole call of SCS, which a time limit cannot interrupt. Each call starts
    from the last one's answer with a ten times tighter tolerance, until the gap is certified.

    Parameters
    ----------
    eps : float
        SCS's tolerance in the first call.
    """

    eps: float = 1e-4

    name = "cvxpy"
    solves = get_args(Conic)
    batched = False
    max_iter = 9

    def __post_init__(self) -> None:
        require_positive(eps=self.eps)
        if importlib.util.find_spec("cvxpy") is None:
            raise ImportError(
                "The cvxpy solver needs CVXPY, which is not installed. Run `pip install cvxpy` "
                "(it is lbo's `cvxpy` extra), or use solver='auto'."
            )

    def init(self, problem: Conic, start: Pair) -> CVXPYState:
        scaled, units = problem.normalized()
        if isinstance(scaled, JointProblem | LatentProblem):
            return CVXPYState(block_program(scaled), scaled, units, self.eps, start)
        if isinstance(scaled, CorrelationProblem):
            return CVXPYState(_correlation_program(scaled), scaled, units, self.eps, start)
        return CVXPYState(_program(scaled), scaled, units, self.eps, start)

    def step(self, problem: Conic, state: CVXPYState) -> CVXPYState:
        program, scaled, units, eps, _ = state
        if eps == 0:
            return state
        with warnings.catch_warnings():
            # The certificate, not SCS, judges the accuracy.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.problem.solve(solver="SCS", eps_abs=eps, eps_rel=eps, warm_start=True)
        X, U = program.pair(scaled)
        pair = Pair(X * units.matrix, U * units.dual)
        return state._replace(eps=eps / 10 if eps > _TIGHTEST else 0.0, pair=pair)

    def candidate(self, problem: Conic, state: CVXPYState) -> Pair:
        return state.pair


def _program(problem: Lasso) -> Program:
    import cvxpy as cp

    S, W = problem.S.cpu().numpy(), problem.weights.cpu().numpy()
    X, T = cp.Variable(S.shape, symmetric=True), cp.Variable(S.shape, symmetric=True)
    if isinstance(problem, PrecisionProblem):
        smooth = cp.sum(cp.multiply(S, X)) - cp.log_det(X)
    else:
        smooth = cp.sum_squares(X - S) / 2
    if isinstance(problem, BarrierProblem):
        smooth -= float(problem.tau) * cp.log_det(X)
    forced, identity = np.isinf(W), np.eye(problem.p)
    magnitudes = cp.multiply(~forced, T)
    constraints = [magnitudes >= X, magnitudes >= -X]
    if problem.floor is not None:
        constraints.append(X >> float(problem.floor) * identity)
    if problem.ceiling is not None:
        constraints.append(X << float(problem.ceiling) * identity)
    objective = cp.Minimize(smooth + cp.sum(cp.multiply(np.where(forced, 0, W), T)))
    return Program(cp.Problem(objective, constraints), X, *constraints[:2])


def _correlation_program(problem: CorrelationProblem) -> CorrelationProgram:
    import cvxpy as cp

    squares = problem.regularizer
    target, H = squares.target.cpu().numpy(), squares.curvature.sqrt().cpu().numpy()
    X, fixed = (
        cp.Variable(target.shape, symmetric=True),
        np.triu(squares.movable.cpu() == 0).nonzero(),
    )
    objective = cp.Minimize(cp.sum_squares(cp.multiply(H, X - target)) / 2)
    cone = X >> 0
    return CorrelationProgram(cp.Problem(objective, [cone, X[fixed] == target[fixed]]), X, cone)
