"""A wide random mix of problems for training: families, sizes, and what real data adds to them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets.sampling import sample, sample_covariance


class Instance(NamedTuple):
    """A sample covariance, its sample size, and the true covariance if that is known."""

    S: ndarray
    n: int
    covariance: ndarray | None = None


def draw_from(rng: Generator, interval: Any, logarithmic: bool = False) -> Any:
    """A value from [low, high], whole if both ends are; anything else stands for itself."""
    if not isinstance(interval, Sequence) or isinstance(interval, str):
        return interval
    low, high = interval
    value = np.exp(rng.uniform(*np.log([low, high]))) if logarithmic else rng.uniform(low, high)
    return round(value) if isinstance(low, int) and isinstance(high, int) else float(value)


@dataclass(frozen=True)
class Mixture:
    """Draws a family and its parameters, then makes the data less ideal.

    Attributes
    ----------
    families : list of mappings
        Each has a `family` and that family's parameters, as values or as [low, high].
    n : int or [low, high]
        The sample size, drawn log-uniformly.
    factors, heavy_tails, unequal_variances, standardize : float
        The probability of adding common factors with a power-law spectrum, of Student t
        samples, of rescaling the variables, and of passing the correlation matrix.
    outliers, shuffled : float
        The probability of rare huge values in single cells, and of a random order of variables.
    """

    families: Sequence[Mapping[str, Any]]
    n: Any = 500
    factors: float = 0.0
    heavy_tails: float = 0.0
    unequal_variances: float = 0.0
    standardize: float = 0.0
    outliers: float = 0.0
    shuffled: float = 0.0

    def __call__(self, rng: Generator, p: int) -> Instance:
        chosen = self.families[int(rng.integers(len(self.families)))]
        settings = {name: draw_from(rng, value) for name, value in chosen.items()}
        n = draw_from(rng, self.n, logarithmic=True)
        # A grid needs a square, so it is drawn at the next one and loses its last variables.
        size = (math.isqrt(p - 1) + 1) ** 2 if settings["family"] == "grid" else p
        draw = sample(p=size, n=n, seed=rng.integers(2**32, size=4).tolist(), **settings)
        truth = draw.truth if draw.kind == "covariance" else np.linalg.inv(draw.truth)
        X, truth = draw.X[:, :p], truth[:p, :p]
        if rng.random() < self.factors:
            loadings = _loadings(rng, p) * np.sqrt(np.diag(truth))[:, None]
            X = X + rng.standard_normal((n, loadings.shape[1])) @ loadings.T
            truth = truth + loadings @ loadings.T
        if rng.random() < self.heavy_tails:
            freedom = rng.uniform(3, 8)
            X = X * np.sqrt((freedom - 2) / rng.chisquare(freedom, (n, 1)))
        # These two draw no random number unless they are on, so other mixes keep their streams.
        if self.outliers and rng.random() < self.outliers:
            X, truth = _with_outliers(rng, X, truth)
        if self.shuffled and rng.random() < self.shuffled:
            order = rng.permutation(p)
            X, truth = X[:, order], truth[np.ix_(order, order)]
        scales = np.ones(p)
        if rng.random() < self.unequal_variances:
            scales = np.exp(rng.uniform(0.1, 0.6) * rng.standard_normal(p))
        if rng.random() < self.standardize:
            scales = 1 / X.std(0)
        return Instance(sample_covariance(X * scales), n, truth * np.outer(scales, scales))


def _with_outliers(rng: Generator, X: ndarray, truth: ndarray) -> tuple[ndarray, ndarray]:
    """Jumps that a column sees only a few times, if at all. They add up to its own variance."""
    n, p = X.shape
    rate = min(draw_from(rng, [0.3, 5.0], logarithmic=True) / n, 1)
    variances = np.diag(truth) * rng.random(p) ** 2 * (rng.random(p) < rng.uniform(0.1, 1))
    jumps = rng.standard_normal((n, p)) * (rng.random((n, p)) < rate) * np.sqrt(variances / rate)
    return X + jumps, truth + np.diag(variances)


def _loadings(rng: Generator, p: int) -> ndarray:
    """Factors of falling strength that hold 0.2 to 10 times a variable's own variance."""
    count = draw_from(rng, [1, max(p // 3, 2)], logarithmic=True)
    strengths = np.arange(1.0, count + 1) ** -rng.uniform(0.5, 2.0)
    loadings = rng.standard_normal((p, count)) * (rng.random((p, count)) < rng.uniform(0.3, 1))
    loadings[:, 0] += rng.uniform(0, 2)
    loadings *= np.sqrt(strengths)
    share = draw_from(rng, [0.2, 10.0], logarithmic=True)
    return loadings * np.sqrt(share * p / np.sum(loadings**2))
