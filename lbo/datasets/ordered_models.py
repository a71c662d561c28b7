"""Matrices whose variables lie along a line: stationary, drifting, in segments, or only banded."""

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from scipy.linalg import block_diag, solve_triangular, toeplitz

from lbo.datasets.families import Family, made_definite, require


def stationary(
    p: int, rng: Generator, reach: float = 5.0, waves: int = 1, noise: float = 0.1
) -> ndarray:
    """A decay over `reach` steps, plus damped oscillations of random periods, plus white noise."""
    require(reach > 0, f"reach is {reach}, but it must be positive")
    require(waves >= 0, f"waves is {waves}, but it must not be negative")
    require(noise > 0, f"noise is {noise}, but it must be positive")
    lags, row = np.arange(p), np.zeros(p)
    for frequency in [0.0, *rng.uniform(0, np.pi, waves)]:
        decay = np.exp(-((lags / (reach * rng.uniform(0.5, 1.5))) ** rng.uniform(0.7, 2)))
        row += rng.uniform(0.2, 1) * decay * np.cos(frequency * lags)
    return toeplitz(row / row[0]) + noise * np.eye(p)


def long_memory(p: int, rng: Generator, hurst: float = 0.8) -> ndarray:
    """Fractional Gaussian noise, whose correlations fall as a power of the lag."""
    require(0 < hurst < 1, f"hurst is {hurst}, but it must lie between 0 and 1")
    return toeplitz(np.diff(np.abs(np.arange(-1.0, p + 1)) ** (2 * hurst), 2) / 2)


def drifting_chain(
    p: int, rng: Generator, rho: float = 0.5, drift: float = 0.5, cycles: float = 2.0
) -> ndarray:
    """A chain whose correlation wanders about `rho`, and whose variance wanders too.

    `drift` is the spread of both, as Fisher's z and as a logarithm. They turn about `cycles` times.
    """
    require(abs(rho) < 1, f"rho is {rho}, but it must lie between -1 and 1")
    links = np.tanh(np.arctanh(rho) + drift * _wandering(p, rng, cycles)).clip(-0.98, 0.98)
    innovations = np.sqrt(np.r_[1.0, 1 - links[1:] ** 2])
    root = solve_triangular(np.eye(p) - np.diag(links[1:], -1), np.diag(innovations), lower=True)
    root *= np.exp(drift * rng.random() * _wandering(p, rng, cycles) / 2)[:, None]
    return root @ root.T


def segments(p: int, rng: Generator, length: float = 30.0, chains: float = 0.5) -> ndarray:
    """Independent runs of random lengths, each with a correlation and a variance of its own.

    The share `chains` of them are chains, and the others are evenly correlated blocks.
    """
    require(length >= 1, f"length is {length}, but it must be at least 1")
    require(0 <= chains <= 1, f"chains is {chains}, but it must lie between 0 and 1")
    blocks, spread = [], rng.uniform(0, 0.5)
    for run in np.split(np.arange(p), 1 + np.flatnonzero(rng.random(p - 1) < 1 / length)):
        lags = np.arange(len(run))
        powers = lags if rng.random() < chains else np.minimum(lags, 1)
        blocks.append(rng.lognormal(0, spread) * toeplitz(rng.uniform(0, 0.9) ** powers))
    return block_diag(*blocks)


def uneven_band(
    p: int, rng: Generator, width: int = 3, unevenness: float = 1.0, margin: float = 0.2
) -> ndarray:
    """A band whose entries scatter about their diagonal's own value, by `unevenness` times 0.3."""
    require(width >= 0, f"width is {width}, but it must not be negative")
    require(margin > 0, f"margin is {margin}, but it must be positive")
    upper = np.zeros((p, p))
    for lag in range(1, min(width + 1, p)):
        values = rng.uniform(-0.5, 0.5) + 0.3 * unevenness * rng.standard_normal(p - lag)
        upper += np.diag(values / np.sqrt(lag), lag)
    return made_definite(np.eye(p) + upper + upper.T, margin)


def _wandering(p: int, rng: Generator, cycles: float) -> ndarray:
    """A smooth random curve of variance 1."""
    frequencies = cycles * rng.uniform(0.3, 1.5, (4, 1))
    angles = 2 * np.pi * (frequencies * np.arange(p) / p + rng.random((4, 1)))
    return np.cos(angles).sum(0) / np.sqrt(2)


FAMILIES: dict[str, Family] = {
    "stationary": Family(stationary, "covariance"),
    "long_memory": Family(long_memory, "covariance"),
    "drifting_chain": Family(drifting_chain, "covariance"),
    "segments": Family(segments, "covariance"),
    "uneven_band": Family(uneven_band, "covariance"),
    "uneven_band_precision": Family(uneven_band, "precision"),
}
