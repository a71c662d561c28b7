"""Networks that are hard on tests of edges. Each builder takes p and a generator, and gives Θ."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets.families import made_definite


def independent(p: int, rng: Generator) -> ndarray:
    """No edge at all."""
    return np.eye(p)


def hubs(p: int, rng: Generator, count: int, rho: float = 0.9) -> ndarray:
    """Equal stars, whose leaves have the correlation rho with their centre."""
    variables = np.arange(p)
    centres = variables - variables % math.ceil(p / count)
    slopes = np.zeros((p, p))
    slopes[variables, centres] = np.where(variables == centres, 0, rho / math.sqrt(1 - rho**2))
    return _of_regressions(slopes)


def overlapping_blocks(p: int, rng: Generator) -> ndarray:
    """I, plus 3 on each block of six, of which one starts at every third variable."""
    precision = np.eye(p)
    for start in range(0, p - 5, 3):
        precision[start : start + 6, start : start + 6] += 3
    return precision


def dense_blocks(p: int, rng: Generator, size: int = 10) -> ndarray:
    """Blocks of ½I + ½: partial correlations of −0.5, behind plain ones of only −1/size."""
    return (np.eye(p) + _same_block(p, size)) / 2


def correlated_blocks(p: int, rng: Generator, size: int = 8, rho: float = 0.7) -> ndarray:
    """The reverse: plain correlations of rho within a block, and weak partial ones."""
    return np.linalg.inv((1 - rho) * np.eye(p) + rho * _same_block(p, size))


def causal(p: int, rng: Generator, parents: float = 1.5) -> ndarray:
    """A random linear causal model. Two parents of one child have an edge, but no correlation."""
    arrows = np.tril(rng.random((p, p)) < 2 * parents / p, -1)
    return _of_regressions(arrows * _signed(rng, 0.4, 0.9, (p, p)))


def common_effects(p: int, rng: Generator, causes: int = 4) -> ndarray:
    """Each of some variables is the sum of so many independent others, and noise."""
    slopes = np.zeros((p, p))
    for effect in range(causes, p, causes + 1):
        slopes[effect, effect - causes : effect] = _signed(rng, 0.7, 1.2, causes)
    return _of_regressions(slopes)


def scale_free(p: int, rng: Generator) -> ndarray:
    """A tree that grows by preferential attachment, and so has hubs of every size."""
    slopes, degrees = np.zeros((p, p)), np.ones(p)
    for child in range(1, p):
        parent = rng.choice(child, p=degrees[:child] / degrees[:child].sum())
        slopes[child, parent] = _signed(rng, 0.5, 1.0, ())
        degrees[parent] += 1
    return _of_regressions(slopes)


def autoregression(p: int, rng: Generator, slopes: Sequence[float]) -> ndarray:
    """A chain in which each variable depends on several before it."""
    lags = enumerate(slopes, 1)
    return _of_regressions(np.sum([slope * np.eye(p, k=-lag) for lag, slope in lags], 0))


def nearest_neighbours(p: int, rng: Generator, count: int = 4) -> ndarray:
    """Random points in a square, each tied to its nearest: a smooth field, as in an image."""
    points = rng.random((p, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    near = distances <= np.sort(distances, 1)[:, [count]]
    links = (near | near.T) & ~np.eye(p, dtype=bool)
    return np.diag(links.sum(1) + 0.05) - links


def dense_random(p: int, rng: Generator, degree: float = 10.0) -> ndarray:
    """Many edges of either sign, and Θ close to singular."""
    upper = np.triu((rng.random((p, p)) < degree / p) * _signed(rng, 0.2, 0.6, (p, p)), 1)
    return made_definite(upper + upper.T, 0.02)


def _of_regressions(slopes: ndarray) -> ndarray:
    """Θ where each variable is its row of slopes times the others, plus a standard normal."""
    factor = np.eye(len(slopes)) - slopes
    return factor.T @ factor


def _same_block(p: int, size: int) -> ndarray:
    blocks = np.arange(p) // size
    return blocks[:, None] == blocks


def _signed(rng: Generator, low: float, high: float, shape: int | tuple[int, ...]) -> ndarray:
    return rng.uniform(low, high, shape) * rng.choice([-1.0, 1.0], shape)


GRAPHS: dict[str, Callable[[int, Generator], ndarray]] = {
    "independent": independent,
    "two_hubs": partial(hubs, count=2),
    "five_hubs": partial(hubs, count=5),
    "overlapping_blocks": overlapping_blocks,
    "dense_blocks": dense_blocks,
    "causal": causal,
    "second_order_chain": partial(autoregression, slopes=(1.6, -0.7)),
    # The tests' constants were settled before they were first run on the rest.
    "correlated_blocks": correlated_blocks,
    "common_effects": common_effects,
    "scale_free": scale_free,
    "third_order_chain": partial(autoregression, slopes=(1.2, -0.9, 0.5)),
    "nearest_neighbours": nearest_neighbours,
    "dense_random": dense_random,
}
