"""Networks with hidden factors, and networks that differ between groups or change over time."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets.families import Family, made_definite, require

# The smallest eigenvalue of a precision matrix, before it is given a unit diagonal.
_MARGIN = 0.4


def latent_parts(
    p: int, rng: Generator, factors: int = 3, degree: float = 3.0, strength: float = 1.0
) -> tuple[ndarray, ndarray]:
    """The sparse and the low-rank part of the "latent" family's precision.

    Given the factors, the variables have a random graph of mean `degree`. The factors add about
    `strength` to each variance.
    """
    require(0 <= factors <= p, f"factors is {factors}, but it must lie between 0 and p = {p}")
    require(strength >= 0, f"strength is {strength}, but it must not be negative")
    sparse = _precisions([_random_edges(p, rng, degree)])[0]
    B = rng.standard_normal((p, factors)) * np.sqrt(strength / max(factors, 1))
    pull = sparse @ B
    low_rank = pull @ np.linalg.solve(np.eye(factors) + B.T @ pull, pull.T)
    return sparse, (low_rank + low_rank.T) / 2


def latent(
    p: int, rng: Generator, factors: int = 3, degree: float = 3.0, strength: float = 1.0
) -> ndarray:
    """The precision of variables on a random graph that a few hidden factors also drive."""
    sparse, low_rank = latent_parts(p, rng, factors, degree, strength)
    return sparse - low_rank


def related(
    p: int, rng: Generator, groups: int, degree: float = 3.0, shared: float = 0.8
) -> ndarray:
    """Random graphs of mean `degree`, with the share `shared` of their edges in common."""
    require(0 <= shared <= 1, f"shared is {shared}, but it must lie between 0 and 1")
    common = _random_edges(p, rng, shared * degree)
    own = [_random_edges(p, rng, (1 - shared) * degree) for _ in range(groups)]
    return _precisions([np.where(common != 0, common, edges) for edges in own])


def drifting(
    p: int, rng: Generator, groups: int, degree: float = 3.0, change: float = 0.1
) -> ndarray:
    """A random graph that replaces the share `change` of its edges from each group to the next."""
    require(0 <= change <= 1, f"change is {change}, but it must lie between 0 and 1")
    graphs = [_random_edges(p, rng, degree)]
    for _ in range(groups - 1):
        redrawn = rng.random((p, p)) < change
        graphs.append(np.where(redrawn, _random_edges(p, rng, degree), graphs[-1]))
    return _precisions(graphs)


def group_truth(family: str, p: int, rng: Generator, groups: int, **parameters: Any) -> ndarray:
    """The precision matrices, of shape (groups, p, p), of one of `GROUP_FAMILIES`."""
    choices = ", ".join(GROUP_FAMILIES)
    require(
        family in GROUP_FAMILIES, f"Unknown family of groups {family!r}. Choose from: {choices}"
    )
    require(groups >= 1, f"groups is {groups}, but it must be at least 1")
    known = list(inspect.signature(GROUP_FAMILIES[family]).parameters)[3:]
    for name in parameters:
        require(name in known, f"The {family} family takes {' and '.join(known)}, not {name!r}")
    return GROUP_FAMILIES[family](p, rng, groups, **parameters)


def _random_edges(p: int, rng: Generator, degree: float) -> ndarray:
    """An upper triangle."""
    weights = rng.uniform(0.3, 0.6, (p, p)) * rng.choice([-1.0, 1.0], (p, p))
    return np.triu(weights * (rng.random((p, p)) < degree / p), 1)


def _precisions(graphs: Sequence[ndarray]) -> ndarray:
    """All get the same unit diagonal, so that an edge that two groups share has one value."""
    edges = np.array([upper + upper.T for upper in graphs])
    diagonal = max(made_definite(A, _MARGIN)[0, 0] for A in edges)
    return edges / diagonal + np.eye(edges.shape[-1])


FAMILIES: dict[str, Family] = {"latent": Family(latent, "precision")}
GROUP_FAMILIES: dict[str, Callable[..., ndarray]] = {"related": related, "drifting": drifting}
