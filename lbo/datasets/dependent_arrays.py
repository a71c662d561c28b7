"""Matrices and tensors whose entries depend on one another along every axis."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from numpy.random import Generator


def kronecker_sum_samples(precisions: Sequence[ndarray], n: int, rng: Generator) -> ndarray:
    """n Gaussian arrays of shape (p₁, p₂, …) whose precision is Θ₁ ⊕ Θ₂ ⊕ …."""
    values, vectors = zip(*map(np.linalg.eigh, precisions), strict=True)
    sums = sum(np.ix_(*values))
    return _along_axes(vectors, rng.standard_normal((n, *np.shape(sums))) / np.sqrt(sums))


def kronecker_product_samples(covariances: Sequence[ndarray], n: int, rng: Generator) -> ndarray:
    """n Gaussian arrays of shape (p₁, p₂, …) whose covariance is Σ₁ ⊗ Σ₂ ⊗ …."""
    roots = [np.linalg.cholesky(covariance) for covariance in covariances]
    return _along_axes(roots, rng.standard_normal((n, *map(len, roots))))


def _along_axes(matrices: Sequence[ndarray], X: ndarray) -> ndarray:
    for axis, A in enumerate(matrices, start=1):
        X = np.moveaxis(np.tensordot(A, X, (1, axis)), 0, axis)
    return X
