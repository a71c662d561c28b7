"""Tables of very many variables, drawn without any p × p matrix. Their columns are shuffled."""

import math

import numpy as np
from numpy import ndarray
from scipy import fft, signal


def chain(n: int, p: int, rng: np.random.Generator, rho: float = 0.6) -> tuple[ndarray, ndarray]:
    """Samples with the correlations ρ^|i − j|, and the true edges as rows (i, j)."""
    noise = rng.standard_normal((n, p))
    noise[:, 0] /= math.sqrt(1 - rho**2)
    X = signal.lfilter([math.sqrt(1 - rho**2)], [1, -rho], noise)
    return _shuffled(X, np.column_stack([np.arange(p - 1), np.arange(1, p)]), rng)


def grid(n: int, p: int, rng: np.random.Generator, link: float = 0.245) -> tuple[ndarray, ndarray]:
    """A lattice as near square as p allows, with the partial correlation `link` on each edge.

    The sine transform diagonalises its precision. The columns are scaled to variance 1.
    """
    height = max(k for k in range(1, math.isqrt(p) + 1) if p % k == 0)
    down, across = (np.cos(np.pi * np.arange(1, m + 1) / (m + 1)) for m in (height, p // height))
    spectrum = 1 - 2 * link * (down[:, None] + across)
    noise = rng.standard_normal((n, *spectrum.shape))
    noise /= np.sqrt(spectrum)
    X = fft.dstn(noise, type=1, axes=(1, 2), norm="ortho", overwrite_x=True).reshape(n, p)
    X /= X.std(0)
    nodes = np.arange(p).reshape(spectrum.shape)
    neighbours = [(nodes[:-1], nodes[1:]), (nodes[:, :-1], nodes[:, 1:])]
    edges = np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in neighbours])
    return _shuffled(X, edges, rng)


def modules(
    n: int, p: int, rng: np.random.Generator, size: int = 50, factors: int = 3, spread: float = 0.35
) -> tuple[ndarray, ndarray]:
    """Like expression data: modules that share a cause, and a few factors that touch every column.

    `spread` is the deviation of the loadings on those factors. Also returns each column's module.
    """
    module = rng.permutation(p) // size
    X = rng.standard_normal((n, module.max() + 1))[:, module] * rng.uniform(0.5, 1.5, p)
    X += rng.standard_normal((n, factors)) @ rng.normal(0, spread, (factors, p))
    return X + rng.standard_normal((n, p)), module


def _shuffled(X: ndarray, edges: ndarray, rng: np.random.Generator) -> tuple[ndarray, ndarray]:
    order = rng.permutation(X.shape[1])
    return X[:, order], np.argsort(order)[edges]
