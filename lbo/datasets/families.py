"""True covariance and precision matrices. Each builder takes p, a generator and its parameters."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from scipy.linalg import eigvalsh
from scipy.linalg import toeplitz as toeplitz_matrix

Kind = Literal["covariance", "precision"]


class Family(NamedTuple):
    """A builder, and which matrix it builds."""

    build: Callable[..., ndarray]
    kind: Kind


def toeplitz(p: int, rng: Generator, rho: float = 0.5) -> ndarray:
    """Σᵢⱼ = ρ^|i − j|."""
    require(abs(rho) < 1, f"rho is {rho}, but it must lie between -1 and 1")
    return toeplitz_matrix(float(rho) ** np.arange(p))


def factor(p: int, rng: Generator, m: int = 5, noise: float = 0.04) -> ndarray:
    """BBᵀ + noise·I, with standard normal loadings B of shape (p, m)."""
    require(m >= 1, f"m is {m}, but there must be at least one factor")
    require(noise > 0, f"noise is {noise}, but it must be positive")
    loadings = rng.standard_normal((p, m))
    return loadings @ loadings.T + noise * np.eye(p)


def sparse(p: int, rng: Generator, q: float = 0.9) -> ndarray:
    """Off-diagonals are zero with probability q, else ±U(0.1, 0.8); the diagonal is U(0.5, 2)."""
    require(0 <= q <= 1, f"q is {q}, but it is a probability, between 0 and 1")
    entries = rng.uniform(0.1, 0.8, (p, p)) * rng.choice([-1.0, 1.0], (p, p))
    upper = np.triu(entries * (rng.random((p, p)) >= q), 1)
    return made_definite(upper + upper.T + np.diag(rng.uniform(0.5, 2.0, p)))


def block(p: int, rng: Generator, size: int = 20) -> ndarray:
    """Correlation 0.7 within blocks; a pair of blocks shares one entry 0.1 with probability 0.3."""
    require(size >= 1, f"size is {size}, but a block needs at least one variable")
    labels = np.arange(p) // size
    truth = 0.7 * (labels[:, None] == labels) + 0.3 * np.eye(p)
    sizes = np.bincount(labels)
    first, second = np.nonzero(np.triu(rng.random((len(sizes), len(sizes))) < 0.3, 1))
    i, j = (blocks * size + rng.integers(sizes[blocks]) for blocks in (first, second))
    truth[i, j] = truth[j, i] = 0.1
    return made_definite(truth)


def triangular(p: int, rng: Generator, width: int = 100) -> ndarray:
    """Σᵢⱼ = (1 − |i − j|/width)₊: the banded model of Li and Zhao."""
    require(width >= 1, f"width is {width}, but it must be at least 1")
    return toeplitz_matrix(np.maximum(1 - np.arange(p) / width, 0))


def banded(p: int, rng: Generator, width: int = 2) -> ndarray:
    """A precision with diagonal 1, and 0.2 within `width` of the diagonal."""
    require(width >= 0, f"width is {width}, but it must not be negative")
    truth = toeplitz_matrix(np.r_[1.0, 0.2 * (np.arange(1, p) <= width)])
    # The symbol 1 + 0.4·Σcos(kθ) stays above 0.1 up to this width.
    return truth if width <= 7 else made_definite(truth)


def grid(p: int, rng: Generator) -> ndarray:
    """A precision with diagonal 1, and 0.2 between neighbours on a square grid."""
    side = math.isqrt(p)
    require(
        side**2 == p, f"p is {p}, but a grid needs a square: try {side**2} or {(side + 1) ** 2}"
    )
    path = np.eye(side, k=1) + np.eye(side, k=-1)
    return np.eye(p) + 0.2 * (np.kron(path, np.eye(side)) + np.kron(np.eye(side), path))


def random_graph(p: int, rng: Generator, degree: float = 4.0, margin: float = 0.1) -> ndarray:
    """A precision on an Erdős–Rényi graph of mean `degree`, with smallest eigenvalue `margin`."""
    return _weighted_graph(rng.random((p, p)) < degree / p, rng, margin)


def hub(p: int, rng: Generator, size: int = 15, margin: float = 0.1) -> ndarray:
    """A precision made of stars of `size` variables, with smallest eigenvalue `margin`."""
    require(size >= 1, f"size is {size}, but a star needs at least one variable")
    variables = np.arange(p)
    return _weighted_graph(variables[:, None] == variables - variables % size, rng, margin)


def _weighted_graph(edges: ndarray, rng: Generator, margin: float) -> ndarray:
    require(margin > 0, f"margin is {margin}, but it must be positive")
    weights = rng.uniform(0.2, 0.6, edges.shape) * rng.choice([-1.0, 1.0], edges.shape)
    upper = np.triu(weights * edges, 1)
    return made_definite(upper + upper.T, margin)


def made_definite(A: ndarray, margin: float = 0.1) -> ndarray:
    """A with its diagonal raised, if need be, until the smallest eigenvalue is `margin`."""
    lowest = eigvalsh(A, subset_by_index=(0, 0))[0]
    return A + max(margin - lowest, 0) * np.eye(len(A))


def require(holds: bool, complaint: str) -> None:
    if not holds:
        raise ValueError(f"{complaint}.")


FAMILIES: dict[str, Family] = {
    "toeplitz": Family(toeplitz, "covariance"),
    "factor": Family(factor, "covariance"),
    "sparse": Family(sparse, "covariance"),
    "block": Family(block, "covariance"),
    "triangular": Family(triangular, "covariance"),
    "banded": Family(banded, "precision"),
    "grid": Family(grid, "precision"),
    "random_graph": Family(random_graph, "precision"),
    "hub": Family(hub, "precision"),
}
