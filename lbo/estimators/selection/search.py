"""Walk down a grid of penalties on several covariances at once, each warm-started."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from lbo import workers
from lbo.estimators.model import Model
from lbo.linalg.sparse import count_edges
from lbo.problems import PenaltyTooSmallError, UnboundedError
from lbo.solvers import ConvergenceWarning, Solution
from lbo.wording import warn

DECADES = 4
# Variables in unlike units each need their own four decades.
MOST_DECADES = 12
# The walk turns back once it is this factor below the best penalty.
_OVERSHOOT = 1.7
_RESOLUTION = 0.02


@dataclass(frozen=True)
class Point:
    """One penalty: a score for each covariance, their mean number of edges, and the worst gap."""

    scores: Sequence[float]
    edges: float
    gap: float

    @property
    def mean(self) -> float:
        return float(np.mean(self.scores))


@dataclass(frozen=True, eq=False)
class _Fits:
    """All that the fits of a walk share, which a cluster gets once."""

    model: Model
    covariances: Sequence[Any]

    def at(
        self, alpha: float, latest: list[tuple[float, list[Solution]]], n_jobs: int | None
    ) -> list[Solution]:
        count = len(self.covariances)
        tasks = [(k, alpha, [(a, fits[k]) for a, fits in latest]) for k in range(count)]
        if not self.model.is_tiled:
            return list(workers.each(_fit_one, tasks, self, n_jobs=n_jobs))
        # Each keeps its pass here, and sends its own components away. Without a cluster they take
        # turns, since each plans with all of the free memory.
        jobs = count if workers.on_cluster() else 1
        return list(workers.side_by_side(_fit_one, tasks, self, n_jobs=jobs))


def _fit_one(task: tuple[int, float, list[tuple[float, Solution]]], fits: _Fits) -> Solution:
    k, alpha, earlier = task
    return fits.model.fit_after(fits.covariances[k], alpha, earlier)


@dataclass
class Walk:
    """Fits every covariance at a penalty, and remembers what `judge` made of the answers."""

    model: Model
    covariances: Sequence[Any]
    judge: Callable[[list[Solution]], Sequence[float]]
    n_jobs: int | None
    tick: Callable[[str], None]
    points: dict[float, Point] = field(default_factory=dict)
    unconverged: list[Solution] = field(default_factory=list)
    latest: list[tuple[float, list[Solution]]] = field(default_factory=list)
    ended: bool = False

    def __post_init__(self) -> None:
        self._fits = _Fits(self.model, self.covariances)

    def visit(self, alpha: float) -> bool:
        """False if some problem has no minimum here or does not fit, after a warning."""
        self.tick(f"alpha {alpha:.3g}")
        try:
            solutions = self._fits.at(alpha, self.latest, self.n_jobs)
        except (UnboundedError, PenaltyTooSmallError) as error:
            if not self.points:
                raise
            cause = "there is no minimum: the input covariance is singular or indefinite"
            if isinstance(error, PenaltyTooSmallError):
                cause = "the problem does not fit in memory"
            warn(f"The search ends above alpha={alpha:.3g}, where {cause}.")
            self.ended = True
            return False
        # A refinement starts between two of the last three. A sparse fit starts from the last.
        earlier = [] if self.model.is_tiled else self.latest[-2:]
        self.latest = [*earlier, (alpha, solutions)]
        edges = np.mean([count_edges(solution.matrix) for solution in solutions])
        gap = max(solution.gap for solution in solutions)
        self.points[alpha] = Point(self.judge(solutions), float(edges), gap)
        self.unconverged = self.unconverged or [s for s in solutions if not s.converged][:1]
        return True

    @property
    def best(self) -> float:
        """The penalty of the highest mean score; on a tie, the largest."""
        return max(self.points, key=lambda alpha: (self.points[alpha].mean, alpha))

    def descend(self, grid: Sequence[float], stop_below: float = math.inf) -> None:
        """Visit the grid until well past the best penalty, and below `stop_below`."""
        for alpha in grid:
            if not self.visit(alpha) or alpha < min(self.best / _OVERSHOOT, stop_below):
                return

    def extend(self, grid: Sequence[float], stop_below: float) -> None:
        """Go on down the grid while the last penalty is the best, or is above `stop_below`."""
        p = len(self.covariances[0])
        for alpha in grid[len(self.points) :]:
            last = min(self.points)
            # Past a complete network or a failed solve, the fits get only slower.
            hopeless = self.ended or self.unconverged or self.points[last].edges >= p * (p - 1) / 2
            if (self.best != last and last < stop_below) or hopeless or not self.visit(alpha):
                return

    def refine(self, steps: int) -> None:
        """Successive parabolas through the best penalty and its neighbours, in log alpha."""
        for _ in range(steps):
            alphas = sorted(self.points)
            k = alphas.index(self.best)
            if k in (0, len(alphas) - 1):
                return
            x = np.log(np.array(alphas[k - 1 : k + 2]) / alphas[k])
            y = np.array([self.points[alpha].mean for alpha in alphas[k - 1 : k + 2]])
            if not np.isfinite(y).all():
                return
            curvature, slope, _ = np.polyfit(x, y - y[1], 2)
            vertex = -slope / (2 * curvature) if curvature < 0 else 0.0
            if np.abs(x - vertex).min() < _RESOLUTION or not self.visit(alphas[k] * np.exp(vertex)):
                return

    def end_at(self, chosen: float) -> str | None:
        """Which end of the visited penalties this is, if a better one may lie beyond."""
        if len(self.points) > 1 and chosen == min(self.points):
            return "lower"
        if len(self.points) > 1 and chosen == max(self.points) and self.points[chosen].edges:
            return "upper"
        return None

    def warn_of_shortfall(self) -> None:
        for solution in self.unconverged:
            message = f"While choosing alpha, {solution.shortfall(self.model.tol)}"
            warn(message, ConvergenceWarning)


def penalty_grid(alphas: Any, largest: float, decades: int = DECADES) -> list[float]:
    """Falling penalties: those given, or that many to a decade down from `largest`."""
    if isinstance(alphas, Integral) and int(alphas) >= 1:
        return np.geomspace(largest, largest / 10**decades, decades * int(alphas) + 1).tolist()
    values = np.asarray(alphas)
    numeric = values.dtype.kind in "iuf" and values.ndim == 1 and values.size > 0
    if not (numeric and np.isfinite(values).all() and (values >= 0).all()):
        raise ValueError(
            f"alphas is {alphas!r}. Pass a list of penalties, none negative, or a whole number of "
            "grid points for each decade."
        )
    return np.unique(values.astype(float))[::-1].tolist()


@contextmanager
def progress(title: str, verbose: bool) -> Iterator[Callable[[str], None]]:
    """A bar on a terminal, or lines elsewhere if `verbose`. Call the result at each step."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda step: print(f"{title}: {step}", file=sys.stderr) if verbose else None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns: tuple[Any, ...] = (
        *Progress.get_default_columns()[:2],
        "{task.completed} tried",
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda step: bar.update(task, advance=1, description=f"{title}: {step}")
