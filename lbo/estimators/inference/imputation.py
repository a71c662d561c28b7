"""Multiple imputation by chained equations, in which each column is drawn given its neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy import ndarray
from numpy.random import Generator

from lbo.estimators.inference.neighbourhoods import Neighbours, neighbours_of
from lbo.inputs import moments

# Chains run side by side, which shares the cost of each call to NumPy.
_CHAINS = 8
# The slopes' prior is worth this many rows. It matters only to a column with hardly more values
# than neighbours. The residual's is smaller, and only keeps a copy from being singular.
_PRIOR_ROWS, _RESIDUAL_PRIOR_ROWS = 0.5, 0.01
_LEAST_FREEDOM = 3


@dataclass(frozen=True)
class Imputations:
    """Draws of the missing `scores`, of shape (draws, gaps), with the gaps in order of columns."""

    scores: ndarray
    draws: ndarray

    @classmethod
    def of(
        cls, scores: ndarray, weights: ndarray | None, given: Neighbours, burn_in: int, sweeps: int
    ) -> Self:
        """From a fixed seed. Every chain gives a draw in each of the `sweeps` after the burn-in."""
        (n, p), absent, rng = scores.shape, np.isnan(scores).T, np.random.default_rng(0)
        # The last line of each chain is the intercept's.
        start = np.vstack([np.nan_to_num(scores.T), np.ones(n)], dtype=np.float32)
        chains = np.tile(start, (_CHAINS, 1, 1))
        draws = np.empty((sweeps, _CHAINS, absent.sum()), np.float16)  # Ample for random values.
        for sweep in range(burn_in + sweeps):
            for v in np.flatnonzero(absent.any(1)).tolist():
                members = np.concatenate([[p], neighbours_of(given, v), [v]])
                chains[:, v, absent[v]] = _drawn(chains[:, members], absent[v], weights, rng)
            if sweep >= burn_in:
                draws[sweep - burn_in] = chains[:, :p][:, absent]
        return cls(scores, draws.reshape(sweeps * _CHAINS, -1))

    def __len__(self) -> int:
        return len(self.draws)

    def __iter__(self) -> Iterator[ndarray]:
        """The completed tables."""
        given = np.array(self.scores.T, np.float32, order="C")
        gaps = np.flatnonzero(np.isnan(given))
        for values in self.draws:
            columns = given.copy()
            columns.put(gaps, values)
            yield columns.T


def _drawn(lines: ndarray, absent: ndarray, weights: ndarray | None, rng: Generator) -> ndarray:
    """Each chain's last line at its gaps, from the posterior of its regression on the others."""
    chains, count = len(lines), lines.shape[1] - 1
    used = ~absent * (1.0 if weights is None else weights)
    rows = moments.effective_rows(len(used), used)
    scaled = lines * np.sqrt(used * rows / used.sum())
    prior = np.diag([_PRIOR_ROWS] * count + [_RESIDUAL_PRIOR_ROWS])
    # The factor's last row holds the slopes in a rotated basis, and the residuals' norm.
    L = np.linalg.cholesky(scaled @ scaled.swapaxes(1, 2) + prior)
    freedom = max(rows - count, _LEAST_FREEDOM)
    deviation = L[:, -1, -1:] / np.sqrt(rng.chisquare(freedom, (chains, 1)))
    rotated = L[:, -1, :-1] + deviation * rng.standard_normal((chains, count))
    slopes = np.linalg.solve(L[:, :-1, :-1].swapaxes(1, 2), rotated[..., None])
    means = slopes.swapaxes(1, 2).astype(np.float32) @ lines[:, :-1, absent]
    return means[:, 0] + deviation * rng.standard_normal((chains, absent.sum()))
