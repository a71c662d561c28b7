"""`solve_path`: one problem at many penalties, each warm-started from those before it."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from lbo.dispatch import AnySolver, solve_quietly
from lbo.problems import Problem, UnboundedError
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
    latest = None
    for penalty in sorted(set(penalties), reverse=True):
        try:
            latest = solve_quietly(problem(S, penalty), solver, tol, max_iter, latest)
        except UnboundedError:
            break  # A smaller penalty has no minimum either.
        solved[penalty] = latest
    path = [PathPoint(penalty, solved.get(penalty)) for penalty in penalties]
    if short := [f"{x.penalty:.3g} ({x.status})" for x in path if x.status != "converged"]:
        message = f"The path is not certified at the penalties {', '.join(short)}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return path
