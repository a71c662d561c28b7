"""Training batches for the nearest correlation: invalid matrices, with weights of many kinds."""

import numpy as np
import torch
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets import invalid_correlations as invalid
from lbo.datasets.mixture import draw_from
from lbo.training.data import Batch, Batches, ProblemData

# The shares of problems whose correlations are pairwise, and that have a block of fixed entries.
_PAIRWISE, _STRESSED = 0.6, 0.15
# The shares whose weights have a factor for each entry, for each variable, and for each block.
_BY_ENTRY, _BY_VARIABLE, _BY_BLOCK = 0.45, 0.25, 0.15
_MOST_DECADES = 2.5
# A matrix whose least eigenvalue is above this teaches little, and is drawn again.
_NEARLY_VALID = -0.02


class CorrelationBatches(Batches):
    """S holds G, and W the weights."""

    def __getitem__(self, index: int) -> Batch:
        rng = np.random.default_rng([*self.key, index])
        p = int(rng.choice(self.sizes))
        posed = [self._problem(rng, p) for _ in range(max(self.entries // p**2, 1))]
        G, H = (torch.tensor(np.array(each)) for each in zip(*posed, strict=True))
        return {"S": G, "W": H, "settings": self.draw_settings(rng, G)}

    def _problem(self, rng: Generator, p: int) -> tuple[ndarray, ndarray]:
        instance = self.source(rng, p)
        law = instance.S if instance.covariance is None else instance.covariance
        X = rng.multivariate_normal(np.zeros(p), law, instance.n, method="eigh")
        if rng.random() < _PAIRWISE:
            observed = invalid.observed_runs(instance.n, p, rng.uniform(0.3, 0.8), rng)
            G, counts = invalid.pairwise_correlations(X, observed)
            H = (counts / instance.n) ** rng.choice([0.0, 0.5, 1.0, 1.0])
        else:
            noise = draw_from(rng, [0.01, 0.3], logarithmic=True)
            G, H = invalid.perturbed(np.atleast_2d(np.corrcoef(X.T)), noise, rng), np.ones((p, p))
        H = H * _weights(rng, p)
        if rng.random() < _STRESSED:
            variables = rng.permutation(p)[: rng.integers(2, max(p // 4, 3))]
            G = invalid.stressed(G, variables, rng.uniform(0, 0.85))
            H[np.ix_(variables, variables)] = np.inf
        if np.linalg.eigvalsh(np.nan_to_num(G))[0] > _NEARLY_VALID:
            G = np.where(np.isinf(H), G, invalid.perturbed(np.nan_to_num(G), 2 / p**0.5, rng))
        return G, H


def _weights(rng: Generator, p: int) -> ndarray:
    H = np.ones((p, p))
    if rng.random() < _BY_ENTRY:
        H *= invalid.log_uniform_weights(p, rng.uniform(0.3, _MOST_DECADES), rng)
    if rng.random() < _BY_VARIABLE:
        trust = 10 ** (rng.uniform(0.2, 1) * rng.uniform(-0.5, 0.5, p))
        H *= np.outer(trust, trust)
    if rng.random() < _BY_BLOCK:
        groups = rng.integers(rng.integers(2, 8), size=p)
        H *= np.where(groups[:, None] == groups, rng.uniform(2, 10), 1.0)
    return H


class CorrelationData(ProblemData):
    """`ProblemData` for a `CorrelationProblem`. `source` gives the valid law behind each matrix."""

    batch_class = CorrelationBatches
