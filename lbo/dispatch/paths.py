"""`solve_path`: one problem at many penalties, each warm-started from those before it."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import torch

from lbo import linalg as la
from lbo.dispatch.solving import AnySolver, solve_quietly
from lbo.problems import PrecisionProblem, Problem, SpectralProblem, UnboundedError
from lbo.problems.base import Guess
from lbo.problems.validation import covariance_matrix
from lbo.solvers import ConvergenceWarning, Solution


@dataclass(frozen=True)
class PathPoint:
    """A penalty and its solution, which is None if the problem has no minimum there."""

    penalty: float
    solution: Solution | None

    @property
    def status(self) -> str:
        """The solution's status, or "unbounded"."""
        return "unbounded" if self.solution is None else self.solution.status


def solve_path(
    problem: Callable[[Any, float], Problem],
    S: Any,
    penalties: Iterable[float],
    solver: str | AnySolver = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> list[PathPoint]:
    """Solve `problem(S, penalty)` for each penalty, from the largest to the smallest.

    Parameters
    ----------
    problem : callable
        A class such as `PrecisionProblem`, or a `functools.partial` of one.
    S : array or tensor of shape (..., p, p)
    penalties : iterable of float
    solver, tol, max_iter
        As in `lbo.solve`, for each penalty.

    Returns
    -------
    list of PathPoint
        In the order of `penalties`. One `ConvergenceWarning` names any that fell short, and the
        others are kept.
    """
    penalties = [float(penalty) for penalty in penalties]
    solved: dict[float, Solution] = {}
    # Converted and made exactly symmetric once, so that each problem's check is quick.
    S = covariance_matrix(S) if isinstance(S, torch.Tensor) else covariance_matrix(S).numpy()
    for penalty in sorted(set(penalties), reverse=True):
        posed = problem(S, penalty)
        start = _start(posed, penalty, list(solved.items())[-2:], solver == "auto")
        try:
            solved[penalty] = solve_quietly(posed, solver, tol, max_iter, start)
        except UnboundedError:
            break  # A smaller penalty has no minimum either.
    path = [PathPoint(penalty, solved.get(penalty)) for penalty in penalties]
    if short := [f"{x.penalty:.3g} ({x.status})" for x in path if x.status != "converged"]:
        message = f"The path is not certified at the penalties {', '.join(short)}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return path


def _start(
    problem: Problem, penalty: float, earlier: list[tuple[float, Solution]], predict: bool
) -> Solution | Guess | None:
    """The line through the last two answers, if the step is not much longer than theirs."""
    if not earlier:
        return None
    (first, before), (second, latest) = earlier[0], earlier[-1]
    close = second - penalty <= 2 * (first - second) < math.inf and penalty > second / 2
    if not (predict and close and latest.converged and isinstance(problem, SpectralProblem)):
        return latest
    reach = 1 + (second - penalty) / (first - second)
    X0, U0, X1, U1 = (torch.as_tensor(A) for s in (before, latest) for A in (s.matrix, s.dual))
    if isinstance(problem, PrecisionProblem):
        X = la.map_entries(lambda old, new: old.lerp(new, reach).mul_(new != 0), X0, X1)
        la.diagonal(X).clamp_(min=la.diagonal(X1) / 2)
        W = problem.weights
        return Guess(X, la.map_entries(lambda a, b, w: a.lerp(b, reach).clamp_(-w, w), U0, U1, W))
    # These problems threshold X + U anew, so that an entry may cross into the support.
    unthresholded = (X0 + U0).lerp_(X1 + U1, reach)
    U = la.clip(unthresholded, problem.weights)
    return Guess(unthresholded - U, U)
