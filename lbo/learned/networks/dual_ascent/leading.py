"""The compiled form of `spectrum.Spectrum` and `spectrum.Parts`, in arrays that are made once."""

import math

import numpy as np
from numpy import ndarray

from lbo.learned.networks.dual_ascent import passes, small_kernels
from lbo.learned.networks.dual_ascent.settings import FIRST_PRODUCTS
from lbo.linalg import blas


class LeadingSpace:
    """The leading eigenvectors, and the metric that they give to the matrices in A and B.

    Its attributes are those of `Spectrum` and `Parts`, and the blocks' features that change only
    with the eigenvectors. The private callables are BLAS calls, bound once to these arrays.
    """

    def __init__(self, A: ndarray, B: ndarray, rank: int) -> None:
        p, dtype = len(A), A.dtype
        self._squares, self._fresh = (A, B), True
        self.vectors, self.cover, self._cross_gains = V, cover, Z = np.empty((3, rank, p), dtype)
        self.overlap, self._core_gains = overlap, K = np.empty((2, rank, rank), dtype)
        self.cross, self.core = np.zeros((2, rank, p), dtype), np.zeros((2, rank, rank), dtype)
        self.inverse_scales, self.log_values = np.empty(p, dtype), np.empty(rank)
        self.variable_features, self.eigenvalue_features = np.empty((2, p)), np.empty((3, rank))
        self.bulk = self.density = self.trace = 0.0
        self._orthonormalize = blas.Orthonormalization(V)
        self._times_a = blas.thin_times_symmetric(V, A, self.cross[0])
        self._times_b = blas.thin_times_symmetric(V, B, self.cross[1])
        # While the cover is computed, Z holds the squares of the vectors' entries.
        self._covering = blas.thin_times_symmetric(Z, B, cover), blas.coordinates(cover, Z, overlap)
        self._splitting = (
            blas.coordinates(self.cross, V, self.core),
            blas.add_combinations(self.core, V, self.cross, -1.0),
        )
        self._assembling = (
            blas.coordinates(Z, V, K, subtract=True),
            blas.add_combinations(K, V, Z, 1.0),
            blas.add_symmetric_product(Z, V, A),
        )

    def refresh(self, packed: ndarray, diagonal: ndarray, value: float, density: float) -> None:
        """`Spectrum.of`, given the diagonal of X and log det(S + U). It overwrites A and B."""
        (A, B), (rank, p) = self._squares, self.vectors.shape
        scales, scores = np.sqrt(diagonal), np.empty(p, A.dtype)
        passes.covariance(packed, scales, A, scores)
        if self._fresh:
            places = scores.argsort(kind="stable").argsort().astype(A.dtype)
            np.cos(np.pi / p * np.outer(np.arange(rank, dtype=A.dtype), places + 0.5), self.vectors)
        for _ in range(FIRST_PRODUCTS if self._fresh else 1):
            self._times_a()
            self.vectors[:] = self.cross[0]
            leading = np.log(self._orthonormalize())
        log_diagonal = np.log(diagonal, dtype=np.float64)
        self.bulk = float(value + log_diagonal.sum() - leading.sum()) / max(p - rank, 1)
        self.log_values, self.inverse_scales = leading - self.bulk, 1 / scales
        self.density, self.trace, self._fresh = density, float(diagonal.sum()), False
        passes.support(packed, B)
        weights = np.square(self.vectors, self._cross_gains)
        for call in self._covering:
            call()
        self.variable_features[0] = log_diagonal
        self.variable_features[1] = np.log(weights.mean(0) * p + 0.1)
        self.eigenvalue_features[0] = self.log_values - 1
        self.eigenvalue_features[1] = np.log(self.overlap.diagonal() / density + 0.01)
        self.eigenvalue_features[2] = np.log(p * np.square(weights).sum(1)) - 1

    def split(self) -> None:
        """`Parts.of` the matrices in A and B."""
        self._times_a()
        self._times_b()
        for call in self._splitting:
            call()

    def stretch(self, factors: ndarray) -> list[float]:
        """Set the metric M by η's factors. Returns G·G, G·y and y·y in M, less the plain ones."""
        gains = self._core_gains, self._cross_gains
        small_kernels.gains(
            self.log_values, self.cover, self.overlap, self.density, factors, *gains
        )
        core = small_kernels.gram(self.core, self._core_gains)
        cross = small_kernels.gram(self.cross, self._cross_gains)
        return [one + 2 * other for one, other in zip(core, cross, strict=True)]

    def assemble(self, secant: float) -> None:
        """Add M[Q] − Q to A, for Q = G − secant·y."""
        small_kernels.stretch(self.core, 0.5, -0.5 * secant, self._core_gains)
        small_kernels.stretch(self.cross, 1.0, -secant, self._cross_gains)
        for call in self._assembling:
            call()

    def curved_norm(self, plain: float) -> float:
        """tr((AC)²), given A·A, if C has the leading eigenpairs and the mean of the others."""
        self._times_a()
        self.cross[1] = 0
        for call in self._splitting:
            call()
        (rank, p), values = self.vectors.shape, np.exp(self.log_values + self.bulk)
        rest = max((self.trace - values.sum()) / max(p - rank, 1), math.exp(self.bulk))
        core = (np.square(self.core[0]) * (np.outer(values, values) - rest**2)).sum()
        cross = (np.square(self.cross[0]).sum(1) * (values - rest) * rest).sum()
        return float(rest**2 * plain + core + 2 * cross)
