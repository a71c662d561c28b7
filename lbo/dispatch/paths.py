"""`solve_path`: one problem at many penalties, each warm-started from those before it."""

import math
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
import torch

from lbo import threads
from lbo.dispatch.solving import solve_quietly
from lbo.linalg.blocks import suits_kernels
from lbo.linalg.team import together
from lbo.problems import Pair, Problem, UnboundedError
from lbo.problems.memory import has_memory
from lbo.problems.prediction import Forecast
from lbo.problems.spectral import LassoProblem
from lbo.problems.validation import checked_once
from lbo.solvers import ConvergenceWarning, Solution
from lbo.solvers.running import AnySolver

# A line is followed for up to this many times the distance between its two points.
_FURTHEST = 2.0
# Threads gain more from a stretch of the path each than from sharing every solve, which has serial
# parts. That holds up to this size, and if the stretch is long enough to pay for its cold start.
_SIDE_BY_SIDE_UP_TO, _SHORTEST_STRETCH = 2048, 6
_MATRICES_PER_STRETCH = 20
# A point's cost if no variable has a link, and that of the last point, where the first point at
# which all have one costs 1. These only balance the threads.
_IDLE_COST, _LAST_COST = 0.5, 2.5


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
        The covariance, or a batch of them.
    penalties : iterable of float
        In any order.
    solver, tol, max_iter
        As in `lbo.solve`, for each penalty.

    Returns
    -------
    list of PathPoint
        In the order of `penalties`. One `ConvergenceWarning` names any that fell short, and the
        others are kept.
    """
    penalties = [float(penalty) for penalty in penalties]
    if isinstance(S, torch.Tensor) and S.requires_grad:
        if torch.is_grad_enabled():
            warnings.warn(
                "S requires a gradient, but a path carries none. Call lbo.solve with "
                "differentiable=True at each penalty, or detach S.",
                stacklevel=2,
            )
        S = S.detach()
    with checked_once(S) as checked:
        walk = partial(_walk, partial(problem, checked), solver, tol, max_iter)
        falling = sorted(set(penalties), reverse=True)
        solved = _side_by_side(walk, _stretches(problem, checked, falling, solver))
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
) -> Solution | Forecast | None:
    """The `init` of `solve_quietly`, given the solutions at other penalties.

    It is the line through the two nearest answers if the step is not much longer than theirs, and
    otherwise the nearest answer. Only `auto` takes a prediction.
    """
    if not earlier:
        return None
    nearest = sorted(earlier, key=lambda point: abs(point[0] - penalty))[:2]
    (near, latest), (far, before) = nearest[0], nearest[-1]
    close = near / 2 < penalty < 2 * near
    if not (solver == "auto" and close and latest.converged and isinstance(problem, LassoProblem)):
        return latest
    before_pair, latest_pair = (
        Pair(*(torch.as_tensor(A, device=problem.S.device) for A in (s.matrix, s.dual)))
        for s in (before, latest)
    )
    if before.converged and abs(near - penalty) < _FURTHEST * abs(far - near) < math.inf:
        return Forecast(before_pair, latest_pair, 1 + (near - penalty) / (far - near))
    # Unlike a solution, a forecast is neither tested nor certified before the first sweep.
    return Forecast(latest_pair, latest_pair, 1.0) if problem.estimates == "precision" else latest


def _walk(
    pose: Callable[[float], Problem],
    solver: str | AnySolver,
    tol: float,
    max_iter: int | None,
    falling: Sequence[float],
    abandoned: threading.Event,
) -> dict[float, Solution]:
    solved: dict[float, Solution] = {}
    for penalty in takewhile(lambda _: not abandoned.is_set(), falling):
        posed = pose(penalty)
        start = predicted_start(posed, penalty, list(solved.items())[-2:], solver)
        try:
            solved[penalty] = solve_quietly(posed, solver, tol, max_iter, start)
        except UnboundedError:
            break  # A smaller penalty has no minimum either.
    return solved


def _side_by_side(
    walk: Callable[..., dict[float, Solution]], stretches: list[list[float]]
) -> dict[float, Solution]:
    """Walk each stretch on its share of the threads."""
    abandoned = threading.Event()
    if len(stretches) == 1:
        return walk(stretches[0], abandoned)

    def walk_one(stretch: list[float]) -> dict[float, Solution]:
        try:
            return walk(stretch, abandoned)
        except BaseException:
            abandoned.set()
            raise

    try:
        with threads.divided(len(stretches)) as shared:
            calls = [partial(copy_context().run, shared(walk_one), s) for s in stretches]
            parts = together(*calls, most=len(calls))
    finally:
        abandoned.set()  # After Ctrl-C, the other threads end with the point that they are at.
    return {penalty: solution for part in parts for penalty, solution in part.items()}


def _stretches(
    problem: Callable[..., Problem], S: Any, falling: list[float], solver: str | AnySolver
) -> list[list[float]]:
    """The penalties in runs of about equal cost, one for each thread that is worth a cold start."""
    posed = getattr(problem, "func", problem)
    S = S if isinstance(S, torch.Tensor) else torch.from_numpy(S)
    count = min(threads.available(), len(falling) // _SHORTEST_STRETCH)
    known = isinstance(posed, type) and issubclass(posed, LassoProblem) and solver == "auto"
    if not (count > 1 and known and suits_kernels(S) and len(S) <= _SIDE_BY_SIDE_UP_TO):
        return [falling]
    if not has_memory(S, count * _MATRICES_PER_STRETCH + 2 * len(falling)):
        return [falling]
    sizes = np.abs(S.numpy())
    np.fill_diagonal(sizes, 0)
    linked = np.mean(sizes.max(1) > np.array(falling)[:, None], axis=1)
    costs = _IDLE_COST + linked**2 * np.linspace(1, _LAST_COST, len(falling))
    owners = (count * (costs.cumsum() - costs / 2) / costs.sum()).astype(int)
    return [np.compress(owners == owner, falling).tolist() for owner in np.unique(owners)]
