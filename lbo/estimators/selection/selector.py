"""Choosing alpha: cross-validation, the extended BIC, and StARS."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from sklearn.utils import check_random_state

from lbo.estimators.model import Model
from lbo.estimators.samples import Samples
from lbo.estimators.selection.advice import chance_correlation, unlike_units
from lbo.estimators.selection.folds import splits
from lbo.estimators.selection.search import DECADES, MOST_DECADES, Walk, penalty_grid, progress
from lbo.linalg.sparse import count_edges, off_diagonal
from lbo.solvers import Solution
from lbo.wording import warn

CRITERIA = ("cv", "ebic", "stars")
_SUBSAMPLES = 20
# While its first edges are still shrunk the EBIC rises, so the walk goes on to this share of the
# chance level before it may turn back.
_EBIC_REACH = 0.6

Results = dict[str, ndarray]


class Choice(NamedTuple):
    """alpha and the whole curve; `grid_end` if alpha lies at one; StARS's edge frequencies."""

    alpha: float
    curve: Results
    grid_end: str | None
    frequency: ndarray | None


@dataclass(frozen=True)
class Selector:
    """The settings that the CV estimators document."""

    criterion: str = "cv"
    alphas: Any = 4
    n_refinements: int = 4
    cv: Any = None
    n_jobs: int | None = None
    gamma: float = 0.5
    instability: float = 0.05
    random_state: Any = 0
    verbose: bool = False

    def __post_init__(self) -> None:
        if self.criterion not in CRITERIA:
            choices = f"{', '.join(CRITERIA)}, and fdr for a precision"
            raise ValueError(f"Unknown criterion {self.criterion!r}. Choose from: {choices}.")
        if not (self.gamma >= 0 and 0 < self.instability < 0.5):
            raise ValueError(
                f"gamma is {self.gamma} and instability is {self.instability}, but the first must "
                "not be negative and the second must lie between 0 and 0.5."
            )

    def select(self, model: Model, samples: Samples, y: Any = None, groups: Any = None) -> Choice:
        frequency = None
        with progress(f"Choosing alpha by {self.criterion}", self.verbose) as tick:
            if self.criterion == "cv":
                walk, curve = self._cv(model, samples, splits(self.cv, samples, y, groups), tick)
                alpha = walk.best
            elif self.criterion == "ebic":
                walk, curve = self._ebic(model, samples, tick)
                alpha = walk.best
            else:
                walk, alpha, frequency = self._stars(model, samples, tick)
                curve = {"instability": _scores(walk)[:, 0]}
        walk.warn_of_shortfall()
        points = [walk.points[value] for value in _falling(walk)]
        curve = {
            "alphas": np.array(_falling(walk)),
            **curve,
            "edges": np.array([point.edges for point in points]),
            "gap": np.array([point.gap for point in points]),
        }
        return Choice(alpha, curve, walk.end_at(alpha), frequency)

    def _cv(
        self, model: Model, samples: Samples, rows: Sequence[Any], tick: Callable[[str], None]
    ) -> tuple[Walk, Results]:
        training, held_out = zip(*(samples.fold(*split) for split in rows), strict=True)

        def judge(fits: list[Solution]) -> list[float]:
            return [model.held_out_score(*pair) for pair in zip(fits, held_out, strict=True)]

        walk = self._maximise(Walk(model, training, judge, self.n_jobs, tick), samples, 1, math.inf)
        scores = _scores(walk)
        curve = {f"split{k}_test_score": column for k, column in enumerate(scores.T)}
        curve |= {"mean_test_score": scores.mean(1), "std_test_score": scores.std(1)}
        return walk, curve

    def _ebic(
        self, model: Model, samples: Samples, tick: Callable[[str], None]
    ) -> tuple[Walk, Results]:
        """−2·log-likelihood + edges·(log n + 4γ·log p), after Foygel and Drton."""
        S, n = samples.S, samples.size("The EBIC")
        price = math.log(n) + 4 * self.gamma * math.log(len(S))
        # The likelihood credits every pair with all n rows, so a pair that has fewer pays more.
        shares = samples.counts.max() / samples.counts if samples.is_patchy else None

        def judge(fits: list[Solution]) -> list[float]:
            X = fits[0].matrix
            edges = count_edges(X) if shares is None else np.sum(np.triu(X != 0, 1) * shares)
            return [2 * n * model.likelihood(fits[0], S) - price * edges]

        reach = _EBIC_REACH * chance_correlation(n, len(S)) * float(np.median(samples.variances))
        walk = self._maximise(Walk(model, [S], judge, None, tick), samples, 2, reach)
        return walk, {"ebic": -_scores(walk)[:, 0]}

    def _stars(
        self, model: Model, samples: Samples, tick: Callable[[str], None]
    ) -> tuple[Walk, float, ndarray]:
        """The last alpha before edges come and go between subsamples: Liu, Roeder and Wasserman."""
        n, p = len(samples.rows("StARS")), len(samples.S)
        size = max(int(min(10 * math.sqrt(n), 0.8 * n)), 2)
        rng = check_random_state(self.random_state)
        subsamples = [samples.subset(rng.permutation(n)[:size]).S for _ in range(_SUBSAMPLES)]
        shares: list[Any] = []

        def judge(fits: list[Solution]) -> list[float]:
            share: Any = sum(off_diagonal(fit.matrix != 0) for fit in fits) / len(fits)
            shares[:] = [share]
            return [2 * float((share - share * share).sum()) / max(p * (p - 1), 1)]

        walk = Walk(model, subsamples, judge, self.n_jobs, tick)
        grid = self._grid(walk, samples, 3, DECADES)
        chosen, frequency = grid[0], None
        for alpha in grid:
            if not walk.visit(alpha) or walk.points[alpha].mean > self.instability:
                break
            chosen, frequency = alpha, shares[0]
        return walk, chosen, shares[0] if frequency is None else frequency

    def _grid(self, walk: Walk, samples: Samples, density: int, decades: int) -> list[float]:
        """A curve that is rougher than cross-validation's gets `density` times as many points."""
        model, is_given = walk.model, not isinstance(self.alphas, Integral)
        lowest = penalty_grid(self.alphas, 0.0)[-1] if is_given else model.lowest_alpha(samples)
        model.expect(walk.covariances, lowest)
        alphas = self.alphas if is_given else self.alphas * density
        grid = penalty_grid(alphas, max(map(model.alpha_max, walk.covariances)), decades)
        return grid if grid[-1] >= lowest else [*(x for x in grid if x > lowest), lowest]

    def _maximise(self, walk: Walk, samples: Samples, density: int, stop_below: float) -> Walk:
        if not isinstance(self.alphas, Integral):
            walk.descend(self._grid(walk, samples, density, DECADES), 0.0)
            return walk
        grid = self._grid(walk, samples, density, MOST_DECADES)
        usual = DECADES * density * int(self.alphas)
        walk.descend(grid[: usual + 1], stop_below)
        if advice := unlike_units(samples.variances):
            # Each scale of variables has an optimum of its own. With more variables than rows,
            # the fits at the small scales would be nearly singular, so there it is not sought.
            n, variances = samples.size("The search"), samples.variances
            small = chance_correlation(n, len(variances)) * float(np.quantile(variances, 0.25))
            walk.extend(grid, small if n > 2 * len(variances) else math.inf)
            if len(grid) > usual and walk.best < grid[usual - 1]:
                warn(f"The search went below its usual grid. {advice}")
        walk.refine(self.n_refinements)
        return walk


def _falling(walk: Walk) -> list[float]:
    return sorted(walk.points, reverse=True)


def _scores(walk: Walk) -> ndarray:
    return np.array([walk.points[alpha].scores for alpha in _falling(walk)])
