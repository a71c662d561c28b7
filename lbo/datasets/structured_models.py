"""The three covariance models of Wang et al.: sparse, low-rank plus I, and low-rank plus sparse."""

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from scipy.linalg import block_diag

from lbo.datasets.families import Family, require, triangular


def two_block(p: int, rng: Generator, width: int = 10, variance: float = 4.0) -> ndarray:
    """Model 1: (1 − |i − j|/width)₊ on half of the variables, and variance·I on the rest."""
    require(p >= 2, f"p is {p}, but two blocks need at least two variables")
    require(variance > 0, f"variance is {variance}, but it must be positive")
    return block_diag(triangular(p // 2, rng, width), variance * np.eye(p - p // 2))


def spiked(p: int, rng: Generator, rank: int = 3, strength: float = 8.0) -> ndarray:
    """Model 2: strength·UUᵀ + I, where U has `rank` uniformly random orthonormal columns."""
    return _spikes(p, rng, rank, strength) + np.eye(p)


def spiked_two_block(p: int, rng: Generator, rank: int = 3, strength: float = 8.0) -> ndarray:
    """Model 3: the low-rank part of Model 2 plus Model 1."""
    return _spikes(p, rng, rank, strength) + two_block(p, rng)


def _spikes(p: int, rng: Generator, rank: int, strength: float) -> ndarray:
    require(0 <= rank <= p, f"rank is {rank}, but it must lie between 0 and p = {p}")
    require(strength >= 0, f"strength is {strength}, but it must not be negative")
    U = np.linalg.qr(rng.standard_normal((p, rank))).Q
    return strength * (U @ U.T)


FAMILIES: dict[str, Family] = {
    "two_block": Family(two_block, "covariance"),
    "spiked": Family(spiked, "covariance"),
    "spiked_two_block": Family(spiked_two_block, "covariance"),
}
