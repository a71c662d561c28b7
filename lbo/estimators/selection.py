"""Choosing alpha: cross-validation, the extended BIC, and StARS."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.stats import t as student
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from lbo.estimators.model import Model
from lbo.estimators.samples import Samples
from lbo.estimators.search import Walk, penalty_grid, progress

CRITERIA = ("cv", "ebic", "stars")
_SUBSAMPLES = 20
# While its first edges are still shrunk the EBIC rises, so the walk goes on to this share of the
# chance level before it may turn back.
_EBIC_REACH = 0.6

Results = dict[str, ndarray]


@dataclass(frozen=True)
class Selector:
    """The settings that the CV estimators document. `select` gives alpha and the whole curve."""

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
            choices = ", ".join(CRITERIA)
            raise ValueError(f"Unknown criterion {self.criterion!r}. Choose from: {choices}.")
        if not (self.gamma >= 0 and 0 < self.instability < 0.5):
            raise ValueError(
                f"gamma is {self.gamma} and instability is {self.instability}, but the first must "
                "not be negative and the second must lie between 0 and 0.5."
            )

    def select(
        self, model: Model, samples: Samples, y: Any = None, groups: Any = None
    ) -> tuple[float, Results]:
        with progress(f"Choosing alpha by {self.criterion}", self.verbose) as tick:
            if self.criterion == "cv":
                walk, alpha, curve = self._cv(
                    model, samples, splits(self.cv, samples, y, groups), tick
                )
            elif self.criterion == "ebic":
                walk, alpha, curve = self._ebic(model, samples, tick)
            else:
                walk, alpha, curve = self._stars(model, samples, tick)
        walk.warn(alpha)
        points = [walk.points[value] for value in _falling(walk)]
        return alpha, {
            "alphas": np.array(_falling(walk)),
            **curve,
            "edges": np.array([point.edges for point in points]),
            "gap": np.array([point.gap for point in points]),
        }

    def _cv(
        self, model: Model, samples: Samples, rows: Sequence[Any], tick: Callable[[str], None]
    ) -> tuple[Walk, float, Results]:
        training, held_out = zip(*(samples.fold(*split) for split in rows), strict=True)

        def judge(matrices: list[ndarray]) -> list[float]:
            return [model.score(*pair) for pair in zip(matrices, held_out, strict=True)]

        walk = self._maximise(Walk(model, training, judge, self.n_jobs, tick), 1, math.inf)
        scores = _scores(walk)
        curve = {f"split{k}_test_score": column for k, column in enumerate(scores.T)}
        curve |= {"mean_test_score": scores.mean(1), "std_test_score": scores.std(1)}
        return walk, walk.best, curve

    def _ebic(
        self, model: Model, samples: Samples, tick: Callable[[str], None]
    ) -> tuple[Walk, float, Results]:
        """−2·log-likelihood + edges·(log n + 4γ·log p), after Foygel and Drton."""
        S, n = samples.S, samples.size("The EBIC")
        price = math.log(n) + 4 * self.gamma * math.log(len(S))

        def judge(matrices: list[ndarray]) -> list[float]:
            edges = (np.count_nonzero(matrices[0]) - len(S)) / 2
            return [2 * n * model.log_likelihood(matrices[0], S) - price * edges]

        reach = _EBIC_REACH * chance_correlation(n, len(S)) * float(np.median(np.diag(S)))
        walk = self._maximise(Walk(model, [S], judge, None, tick), 2, reach)
        return walk, walk.best, {"ebic": -_scores(walk)[:, 0]}

    def _stars(
        self, model: Model, samples: Samples, tick: Callable[[str], None]
    ) -> tuple[Walk, float, Results]:
        """The last alpha before edges come and go between subsamples: Liu, Roeder and Wasserman."""
        n, p = samples.rows("StARS").shape
        size, rng = (
            max(int(min(10 * math.sqrt(n), 0.8 * n)), 2),
            check_random_state(self.random_state),
        )
        subsamples = [samples.training(rng.permutation(n)[:size]) for _ in range(_SUBSAMPLES)]

        def judge(matrices: list[ndarray]) -> list[float]:
            share = np.mean([X != 0 for X in matrices], 0)
            return [float(np.sum(2 * share * (1 - share))) / max(p * (p - 1), 1)]

        walk = Walk(model, subsamples, judge, self.n_jobs, tick)
        grid = self._grid(walk, 3)
        chosen = grid[0]
        for alpha in grid:
            if not walk.visit(alpha) or walk.points[alpha].mean > self.instability:
                break
            chosen = alpha
        return walk, chosen, {"instability": _scores(walk)[:, 0]}

    def _grid(self, walk: Walk, density: int) -> list[float]:
        """A curve that is rougher than cross-validation's gets `density` times as many points."""
        alphas = self.alphas * density if isinstance(self.alphas, Integral) else self.alphas
        return penalty_grid(alphas, max(map(walk.model.alpha_max, walk.covariances)))

    def _maximise(self, walk: Walk, density: int, stop_below: float) -> Walk:
        automatic = isinstance(self.alphas, Integral)
        walk.descend(self._grid(walk, density), stop_below if automatic else 0.0)
        walk.refine(self.n_refinements if automatic else 0)
        return walk


def splits(cv: Any, samples: Samples, y: Any, groups: Any) -> list[tuple[ndarray, ndarray]]:
    """The training and the test rows of each fold. By default five folds, or one for each row."""
    X = samples.rows("Cross-validation")
    splitter = check_cv(min(5, len(X)) if cv is None else cv)
    rows = list(splitter.split(X, y, **({} if groups is None else {"groups": groups})))
    if not rows or min(len(training) for training, _ in rows) < 2:
        raise ValueError(
            f"Cross-validation needs two training rows in each fold, and n_samples={len(X)}. "
            "Set alpha to a number, or use another splitter."
        )
    return rows


def chance_correlation(n: int, p: int, level: float = 0.05) -> float:
    """What no correlation among p independent Gaussians exceeds, with probability 1 − level."""
    freedom = max(n - 2, 1)
    quantile = student.isf(level / max(p * (p - 1), 2), freedom)
    return float(quantile / math.sqrt(freedom + quantile**2))


def _falling(walk: Walk) -> list[float]:
    return sorted(walk.points, reverse=True)


def _scores(walk: Walk) -> ndarray:
    return np.array([walk.points[alpha].scores for alpha in _falling(walk)])
