"""Training batches for joint problems, whose groups differ in number, size and law."""

from dataclasses import replace

import numpy as np
import torch
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets.sampling import sample_covariance
from lbo.training.data import Batch, Batches, ProblemData

# The shares of batches with unequal sizes, and of problems with heavy tails and unequal scales.
_UNEQUAL_SIZES, _HEAVY_TAILS, _UNEQUAL_SCALES = 0.4, 0.5, 0.25
# The standard deviations, between groups, of the logarithms of sizes, scales and eigenvalues.
_SIZE_SPREAD, _SCALE_SPREAD, _MOST_EIGENVALUE_SPREAD = 0.5, 0.25, 0.7


class GroupBatches(Batches):
    """Each batch has from two to `groups` groups."""

    def __getitem__(self, index: int) -> Batch:
        if self.groups is None or self.groups < 2:
            raise ValueError("These data are for a joint problem. Set data.groups to 2 or more.")
        rng = np.random.default_rng([*self.key, index, 1])
        groups = int(rng.integers(2, self.groups + 1))
        batch = Batches.__getitem__(replace(self, groups=groups), index)
        shares = np.exp(
            _SIZE_SPREAD * rng.standard_normal(groups) * (rng.random() < _UNEQUAL_SIZES)
        )
        laws = batch["covariance"] if "covariance" in batch else batch["S"].mean(-3)
        stacks = [
            _related(rng, law, np.maximum(n * shares, 5).astype(int))
            for law, n in zip(laws.numpy(), batch["n"].tolist(), strict=True)
        ]
        batch["S"] = torch.tensor(np.array(stacks))
        batch["settings"]["sizes"] = shares.tolist()
        return batch


def _related(rng: Generator, law: ndarray, sizes: ndarray) -> list[ndarray]:
    """Sample correlations of groups that share the law's eigenvectors, but not its eigenvalues."""
    values, vectors = np.linalg.eigh(law)
    spread, heavy = rng.uniform(0, _MOST_EIGENVALUE_SPREAD), rng.random() < _HEAVY_TAILS
    scale_spread = _SCALE_SPREAD * (rng.random() < _UNEQUAL_SCALES)
    stack = []
    for n in sizes:
        own = values.clip(0) * np.exp(spread * rng.standard_normal(len(law)))
        X = rng.standard_normal((n, len(law))) @ (vectors * np.sqrt(own)).T
        if heavy:
            X /= np.sqrt(rng.chisquare(rng.uniform(3, 8), (n, 1)))
        X *= np.exp(scale_spread * rng.standard_normal(len(law))) / X.std(0)
        stack.append(sample_covariance(X))
    return stack


class GroupData(ProblemData):
    """`ProblemData` for a `JointProblem`, with `groups` as the largest number of groups."""

    batch_class = GroupBatches
