"""Covariances with the strong dependence of measured data: sectors, smooth fields, near copies."""

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from scipy.spatial.distance import cdist

from lbo.datasets.families import Family, require


def sectors(p: int, rng: Generator, groups: int = 8, market: float = 0.3) -> ndarray:
    """One factor for all variables, of mean variance `market`, and weaker ones in nested groups."""
    require(groups >= 1, f"groups is {groups}, but there must be at least one group")
    require(market >= 0, f"market is {market}, but it must not be negative")
    loadings = rng.uniform(0.4, 1.5, p)
    truth = market * np.outer(loadings, loadings) + np.diag(rng.uniform(0.2, 1.0, p))
    sector = rng.integers(groups, size=p)
    industry = 4 * sector + rng.integers(4, size=p)
    for labels in (sector, industry):
        loadings = rng.uniform(0.1, 0.7, 4 * groups)[labels] * rng.uniform(0.5, 1.3, p)
        truth += np.outer(loadings, loadings) * (labels[:, None] == labels)
    return truth


def field(
    p: int, rng: Generator, dimension: int = 2, reach: float = 0.3, noise: float = 0.1
) -> ndarray:
    """A Matérn-3/2 field of range `reach` at random points of the unit cube, with uneven noise."""
    require(dimension >= 1, f"dimension is {dimension}, but it must be at least 1")
    require(reach > 0, f"reach is {reach}, but it must be positive")
    require(noise > 0, f"noise is {noise}, but it must be positive")
    points = rng.random((p, dimension))
    distances = np.sqrt(3) * cdist(points, points) / reach
    return (1 + distances) * np.exp(-distances) + np.diag(noise * rng.lognormal(size=p))


def near_copies(p: int, rng: Generator, share: float = 0.1, noise: float = 0.05) -> ndarray:
    """Independent variables, but for a `share` that are noisy mixtures of a few common sources."""
    require(0 <= share <= 1, f"share is {share}, but it must lie between 0 and 1")
    require(noise > 0, f"noise is {noise}, but it must be positive")
    count = round(share * p)
    loadings = rng.standard_normal((count, count // 4 + 1)) ** 3
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    truth = np.eye(p)
    truth[:count, :count] = loadings @ loadings.T + noise * np.eye(count)
    return truth


FAMILIES: dict[str, Family] = {
    "sectors": Family(sectors, "covariance"),
    "field": Family(field, "covariance"),
    "near_copies": Family(near_copies, "covariance"),
}
