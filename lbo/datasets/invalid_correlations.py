"""The ways in which a matrix of correlations comes not to be positive definite."""

import numpy as np
from numpy import ndarray
from numpy.random import Generator


def observed_runs(n: int, p: int, shortest: float, rng: Generator) -> ndarray:
    """Marks in each of p columns one run of the n rows, of at least the share `shortest`."""
    lengths = rng.integers(round(shortest * n), n + 1, p)
    starts = rng.integers(n - lengths + 1)
    rows = np.arange(n)[:, None]
    return (rows >= starts) & (rows < starts + lengths)


def pairwise_correlations(X: ndarray, observed: ndarray) -> tuple[ndarray, ndarray]:
    """Each pair's correlation over the rows that both have, and the number of those rows.

    A pair with fewer than three such rows has no correlation, and gets NaN.
    """
    seen = observed.astype(float)
    X = (X - X.mean(0)) * seen
    counts, sums = seen.T @ seen, X.T @ seen
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = (X * X).T @ seen - sums**2 / counts
        G = (X.T @ X - sums * sums.T / counts) / np.sqrt(squares * squares.T)
    return np.where(counts > 2, G, np.nan), counts


def log_uniform_weights(p: int, decades: float, rng: Generator) -> ndarray:
    """Symmetric weights, each drawn by itself, around 1."""
    upper = np.triu(10 ** (decades * rng.uniform(-0.5, 0.5, (p, p))), 1)
    return upper + upper.T + np.eye(p)


def perturbed(R: ndarray, noise: float, rng: Generator) -> ndarray:
    """R with independent errors on Fisher's scale, as if each entry had a source of its own."""
    errors = np.triu(noise * rng.standard_normal(R.shape), 1)
    return np.tanh(np.arctanh(R * (1 - 1e-12)) + errors + errors.T)


def stressed(R: ndarray, variables: ndarray, level: float) -> ndarray:
    """R with one correlation among all those variables, as in a stress test."""
    G = R.copy()
    G[np.ix_(variables, variables)] = level
    np.fill_diagonal(G, 1.0)
    return G
