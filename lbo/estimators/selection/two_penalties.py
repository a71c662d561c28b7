"""Choosing two penalties at once, by a compass search on their logarithms with warm starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from lbo import workers
from lbo.dispatch import solve_quietly
from lbo.estimators.model import on_host
from lbo.estimators.selection.advice import EmptyNetworkWarning, unlike_units
from lbo.estimators.selection.search import progress
from lbo.problems import Problem, UnboundedError
from lbo.solvers import ConvergenceWarning, Solution
from lbo.wording import warn

# A place counts half octaves from the first guess. The search strides by a factor of 2, then √2,
# and ends a factor of about 4000 away. The EBIC is rough and cheap, so it first strides by 4,
# and also looks across the ridge.
_STRIDES, _REACH = {"cv": (2, 1), "ebic": (4, 2, 1)}, 24
# Scores are log-likelihoods for each row and variable. A smaller gain is not worth another fit.
_LEAST_GAIN = 2e-5
# A looser gap than this would blur such gains, and a tighter one does not change the choice.
_SEARCH_GAP = 1e-6

Place = tuple[int, int]
Penalties = tuple[float, float]


class Trial(NamedTuple):
    """One pair of penalties: a score for each covariance, their mean edges, and the worst gap."""

    penalties: Penalties
    scores: Sequence[float]
    edges: float
    gap: float


@dataclass
class Compass:
    """Moves to a better neighbour for as long as there is one. Each fit starts from the best.

    Attributes
    ----------
    pose : callable
        From a covariance and the two penalties to the problem.
    judge : callable
        From the solutions, one for each covariance, to their scores. Higher is better.
    ridge : {1, −1}
        Whether good penalties rise together, or one stands in for the other.
    """

    pose: Callable[[Any, float, float], Problem]
    covariances: Sequence[ndarray]
    judge: Callable[[list[Any]], Sequence[float]]
    ridge: int
    settings: Any  # The estimator: its solver, tol, max_iter, n_jobs, criterion and verbose.
    trials: dict[Place, Trial] = field(default_factory=dict)
    _best: Place = (0, 0)
    _solutions: list[Any] = field(default_factory=list)
    _shortfall: str | None = None

    def search(self, given: dict[str, float | None], guess: Penalties) -> Penalties:
        """The best penalties. Those that are `given`, by name, stay as they are."""
        free = [value is None for value in given.values()]
        origin = [
            own if value is None else value
            for value, own in zip(given.values(), guess, strict=True)
        ]
        ways = [(1, 0), (0, 1), (1, self.ridge)] if all(free) else [(int(free[0]), int(free[1]))]
        if all(free) and self.settings.criterion == "ebic":
            ways.append((1, -self.ridge))
        ways = [(sign * a, sign * b) for a, b in ways for sign in (1, -1)]
        with progress(f"Choosing by {self.settings.criterion}", self.settings.verbose) as tick:

            def improves(place: Place) -> bool:
                if place in self.trials or max(map(abs, place)) > _REACH:
                    return False
                first, second = (
                    value * 2 ** (k / 2) for value, k in zip(origin, place, strict=True)
                )
                tick(", ".join(f"{n} {v:.3g}" for n, v in zip(given, (first, second), strict=True)))
                return self._visit(place, (first, second))

            # Only an indefinite covariance has no minimum, and larger penalties give it one.
            if not any(improves((k * free[0], k * free[1])) for k in range(0, _REACH, 2)):
                raise UnboundedError(
                    "The problem has no minimum at any penalty that was tried: the input "
                    "covariance is singular or indefinite. Raise the penalty that you gave."
                )
            for stride in _STRIDES[self.settings.criterion]:
                while way := next((w for w in ways if improves(self._beside(w, stride))), None):
                    ways.sort(key=way.__ne__)  # What worked is tried first.
        self._warn(list(given))
        return self.trials[self._best].penalties

    def results(self, second: str) -> dict[str, ndarray]:
        """By falling penalties, with `second` as the name of the other penalty's column."""
        trials = sorted((t for t in self.trials.values() if len(t.scores)), reverse=True)
        penalties, scores, edges, gaps = (np.array(column) for column in zip(*trials, strict=True))
        curve = {"alphas": penalties[:, 0], second: penalties[:, 1]}
        curve |= {f"split{k}_test_score": column for k, column in enumerate(scores.T)}
        curve |= {"mean_test_score": scores.mean(1), "std_test_score": scores.std(1)}
        return curve | {"edges": edges, "gap": gaps}

    @cached_property
    def _fits(self) -> "_Fits":
        solver, tol, max_iter = self.settings.solver, self.settings.tol, self.settings.max_iter
        return _Fits(self.pose, self.covariances, solver, max(tol, _SEARCH_GAP), max_iter)

    def _beside(self, way: Place, stride: int) -> Place:
        return self._best[0] + stride * way[0], self._best[1] + stride * way[1]

    def _visit(self, place: Place, penalties: Penalties) -> bool:
        """Fit and score. Returns whether the place is the best so far."""
        starts, tol = self._solutions or [None] * len(self.covariances), self._fits.tol
        tasks = [(k, penalties, start) for k, start in enumerate(starts)]
        try:
            solutions = list(workers.each(_fit_one, tasks, self._fits, n_jobs=self.settings.n_jobs))
        except UnboundedError:
            self.trials[place] = Trial(penalties, (), 0.0, np.inf)
            return False
        edges = np.mean([count_edges(getattr(s, "sparse", s.matrix)) for s in solutions])
        trial = Trial(penalties, self.judge(solutions), float(edges), max(s.gap for s in solutions))
        self.trials[place] = trial
        short = [solution.shortfall(tol) for solution in solutions if not solution.converged]
        self._shortfall = self._shortfall or next(iter(short), None)
        if self._solutions:
            gain = np.mean(trial.scores) - np.mean(self.trials[self._best].scores)
            if not gain > _LEAST_GAIN * self.covariances[0].shape[-1]:
                return False
        self._best, self._solutions = place, solutions
        return True

    def _warn(self, names: list[str]) -> None:
        if self._shortfall:
            message = f"While choosing the penalties, {self._shortfall}"
            warn(message, ConvergenceWarning)
        for name, k in zip(names, self._best, strict=True):
            if abs(k) == _REACH:
                end, need = ("largest", "more") if k > 0 else ("smallest", "none")
                remedy = unlike_units(self.covariances[0].diagonal(0, -2, -1))
                remedy = remedy or f"The data may need {need}."
                warn(f"The best {name} is the {end} that the search tries. {remedy}")


def count_edges(matrices: ndarray) -> int:
    """The pairs that are not zero in a matrix, or in some matrix of a stack."""
    linked = (matrices != 0).reshape(-1, *matrices.shape[-2:]).any(0)
    return int(np.count_nonzero(np.triu(linked, 1)))


def as_ebic(curve: dict[str, ndarray], n: float) -> dict[str, ndarray]:
    """The results of a search whose score was −EBIC/2n."""
    kept = {name: column for name, column in curve.items() if not name.endswith("_test_score")}
    return kept | {"ebic": -2 * n * curve["mean_test_score"]}


def warn_if_empty(estimator: Any, edges: int) -> None:
    """An empty network says more about the EBIC than about the data."""
    if estimator.criterion == "ebic" and estimator.alpha is None and not edges:
        warn(
            "The EBIC keeps no edge: with few rows for the variables, even plain ones cost more "
            "than they gain. Lower gamma, or use criterion='cv' (lbo fit: --alpha cv).",
            EmptyNetworkWarning,
        )


def check_settings(estimator: Any, given: dict[str, Any]) -> bool:
    """Refuse bad settings, warn of idle ones, and say whether there is a penalty to choose."""
    if estimator.criterion not in ("cv", "ebic"):
        raise ValueError(f"criterion is {estimator.criterion!r}. Choose from: cv, ebic.")
    for name, value in (*given.items(), ("gamma", estimator.gamma), ("tol", estimator.tol)):
        chosen = value is None and name in given
        if not (chosen or (isinstance(value, Real) and 0 <= float(value) < np.inf)):
            hint = " Pass None to have it chosen by `criterion`." if name in given else ""
            raise ValueError(f"{name} is {value!r}, but it must be a number, zero or more.{hint}")
    rule = estimator.criterion if None in given.values() else None
    idle = {
        "criterion": rule is None and estimator.criterion != "cv",
        "cv": rule != "cv" and estimator.cv is not None,
        "gamma": rule != "ebic" and estimator.gamma != 0.5,
    }
    for name in filter(idle.get, idle):
        cause = f"the criterion is {rule!r}" if rule else "both penalties are given"
        warn(f"{name} has no effect, since {cause}. Leave it out.")
    return rule is not None


@dataclass(frozen=True, eq=False)
class _Fits:
    """All that the fits of a search share, which a cluster gets once."""

    pose: Callable[..., Problem]
    covariances: Sequence[ndarray]
    solver: Any
    tol: float
    max_iter: int | None


def _fit_one(task: tuple[int, Penalties, Solution | None], fits: _Fits) -> Solution:
    k, penalties, start = task
    problem = fits.pose(fits.covariances[k], *penalties)
    return on_host(solve_quietly(problem, fits.solver, fits.tol, fits.max_iter, start))
