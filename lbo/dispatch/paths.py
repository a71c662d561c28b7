"""`solve_path`: one problem at many penalties, each warm-started from those before it."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from lbo.dispatch.solving import solve_quietly
from lbo.problems import Pair, Problem, UnboundedError
from lbo.problems.prediction import predict
from lbo.problems.spectral import LassoProblem
from lbo.problems.validation import covariance_matrix
from lbo.solvers import ConvergenceWarning, Solution
from lbo.solvers.running import AnySolver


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
        start = predicted_start(posed, penalty, list(solved.items()), solver)
        try:
            solved[penalty] = solve_quietly(posed, solver, tol, max_iter, start)
        except UnboundedError:
            break  # A smaller penalty has no minimum either.
    path = [PathPoint(penalty, solved.get(penalty)) for penalty in penalties]
    if short := [f"{x.penalty:.3g} ({x.status})" for x in path if x.status != "converged"]:
        message = f"The path is not certified at the penalties {', '.join(short)}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return path


def predicted_start(
    problem: Problem,
    penalty: float,
    earlier: Sequence[tuple[float, Solution]],
    solver: str | AnySolver = "auto",
) -> Solution | Pair | None:
    """The `init` of `solve_quietly` after these penalties and solutions, in the order of solving.

    It is the line through the last two answers if the penalty falls by a step that is not much
    longer than theirs, and otherwise the last answer. Only `auto` takes a prediction.
    """
    if not earlier:
        return None
    (first, before), (second, latest) = earlier[-2:][0], earlier[-1]
    close = 0 < second - penalty <= 2 * (first - second) < math.inf and penalty > second / 2
    if not (solver == "auto" and close and latest.converged and isinstance(problem, LassoProblem)):
        return latest
    before_pair, latest_pair = (
        Pair(*(torch.as_tensor(A, device=problem.S.device) for A in (s.matrix, s.dual)))
        for s in (before, latest)
    )
    return predict(problem, before_pair, latest_pair, 1 + (second - penalty) / (first - second))
