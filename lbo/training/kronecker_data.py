"""Training batches for the Kronecker sum: tables and tensors with dependence along each axis."""

import numpy as np
import torch
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets.dependent_arrays import kronecker_product_samples, kronecker_sum_samples
from lbo.datasets.mixture import draw_from
from lbo.inputs.axes import axis_grams
from lbo.training.data import Batch, Batches, ProblemData

# The shares of batches with `groups` axes in place of two, and with several samples.
_TENSORS, _SEVERAL_SAMPLES = 0.15, 0.15
# The shares of problems that follow the model, whose rows are independent, whose rows differ in
# scale, and whose axes differ in their penalty.
_WELL_SPECIFIED, _INDEPENDENT_ROWS, _UNEQUAL_ROWS, _UNEQUAL_PENALTIES = 0.3, 0.3, 0.6, 0.25
# One axis has the batch's size p, and the others at least this share of it.
_SHORTEST_AXIS = 0.3


class KroneckerBatches(Batches):
    """S and W are lists, with a batch of matrices for each axis."""

    def __getitem__(self, index: int) -> Batch:
        if self.penalties is None or self.groups is None:
            raise ValueError("These data need data.penalties, and the most axes as data.groups.")
        rng = np.random.default_rng([*self.key, index])
        p, axes = int(rng.choice(self.sizes)), self.groups if rng.random() < _TENSORS else 2
        others = np.maximum(p * _SHORTEST_AXIS ** rng.random(axes - 1), 2).astype(int)
        sizes = rng.permutation([p, *others]).tolist()
        n = int(rng.integers(2, 10)) if rng.random() < _SEVERAL_SAMPLES else 1
        count = max(self.entries // (axes * p**2), 1)
        grams = [axis_grams(self._samples(rng, sizes, n)) for _ in range(count)]
        levels = [draw_from(rng, self.penalties.level, logarithmic=True) for _ in range(count)]
        spread = 0.5 * (rng.random((count, 1)) < _UNEQUAL_PENALTIES)
        by_axis = np.array(levels)[:, None] * np.exp(spread * rng.standard_normal((count, axes)))
        S = [torch.tensor(np.array(of_axis)) for of_axis in zip(*grams, strict=True)]
        return {
            "S": S,
            "settings": self.draw_settings(rng, S[0]),
            "W": [
                torch.tensor(level[:, None, None] * (1 - np.eye(size)))
                for level, size in zip(by_axis.T, sizes, strict=True)
            ],
        }

    def _samples(self, rng: Generator, sizes: list[int], n: int) -> ndarray:
        """With standardised columns, as the estimator has them."""
        laws = [self._correlations(rng, size) for size in sizes]
        if rng.random() < _INDEPENDENT_ROWS:
            laws[0] = np.eye(sizes[0])
        if rng.random() < _WELL_SPECIFIED:
            X = kronecker_sum_samples([np.linalg.inv(law) for law in laws], n, rng)
        else:
            if rng.random() < _UNEQUAL_ROWS:
                scales = np.exp(rng.uniform(0, 0.5) * rng.standard_normal(sizes[0]))
                laws[0] = laws[0] * np.outer(scales, scales)
            X = kronecker_product_samples(laws, n, rng)
        rest = tuple(range(X.ndim - 1))
        return np.asarray((X - X.mean(rest)) / X.std(rest))

    def _correlations(self, rng: Generator, size: int) -> ndarray:
        law = self.source(rng, size).covariance
        if law is None:
            raise ValueError(
                "A Kronecker solver is trained on synthetic data: choose data=kronecker."
            )
        scales = np.sqrt(np.diag(law))
        return np.asarray(law / np.outer(scales, scales))


class KroneckerData(ProblemData):
    """`ProblemData` for a `KroneckerProblem`. `source` gives the law of each axis."""

    batch_class = KroneckerBatches
