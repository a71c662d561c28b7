"""Adaptive penalties for the low-rank-plus-sparse estimate, and the search for the best two."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy import ndarray

from lbo.penalties.lq import lq_weight
from lbo.problems.low_rank import LowRankSparseProblem
from lbo.problems.low_rank_parts import PartsCertificate
from lbo.solvers.driver import Budget, run
from lbo.solvers.low_rank.sau import SAU

# Each grid runs from the simplest model to S itself, so the best value is never beyond an end.
ALPHAS = (math.inf, 4.0, 3.0, 2.5, 2.0, 1.75, 1.5, 1.25, 1.0, 0.75, 0.5, 0.25, 0.0)
WEIGHTINGS = ("cutoff", "penalty")
_FIRST_ALPHA = 2.0
_RANK_THRESHOLDS = 20
_SMALLEST_SHARE = 1e-4
_PRICE_OF_SIZE = 0.1
# Candidates are only compared, for which a residual well below the sampling error is enough.
_ROUGH_TOL = 3e-3
_ROUGH_ITERATIONS = 15


@dataclass(frozen=True)
class AdaptivePenalties:
    """The problems on one sample covariance S of n samples, by two interpretable numbers.

    Eigenvalues below `rank_threshold` leave the low-rank part. The sparse part's penalty follows
    sᵤᵥ = √(σᵤᵤσᵥᵥ·log p / n), where σᵤᵤ is the variance that the leading principal components
    leave. With the weighting "cutoff", entries below alpha·sᵤᵥ become zero. With "penalty", the
    weights themselves are proportional to sᵤᵥ, which is (8) of Wang et al., and alpha·sᵤᵥ is
    the cutoff only at the mean sᵤᵥ.
    """

    S: ndarray
    n: float
    q: float = 0.5
    weighting: str = "cutoff"
    device: torch.device | None = None

    def problem(self, alpha: float, rank_threshold: float) -> LowRankSparseProblem:
        deviations = np.sqrt(self.residual_variances(rank_threshold))
        scales = np.outer(deviations, deviations) * math.sqrt(
            math.log(max(len(self.S), 2)) / self.n
        )
        if self.weighting == "cutoff":
            weights = lq_weight(alpha * scales, self.q)
        else:
            weights = lq_weight(alpha * scales.mean(), self.q) * scales / scales.mean()
        np.fill_diagonal(weights, 0)
        rank_penalty = lq_weight(rank_threshold, self.q)
        S = self.S if self.device is None else torch.as_tensor(self.S, device=self.device)
        return LowRankSparseProblem(S, weights, rank_penalty, self.q, factors_first=True)

    def rough_fit(self, alpha: float, rank_threshold: float) -> tuple[ndarray, float]:
        """The estimate after a few steps, and its parameters as a share of a full matrix's."""
        budget = Budget(_ROUGH_TOL, _ROUGH_ITERATIONS)
        best = run(self.problem(alpha, rank_threshold), SAU(levels=0), budget).certificate
        assert isinstance(best, PartsCertificate)
        p, rank = len(self.S), int(best.rank)
        parameters = rank * (2 * p - rank + 1) + int(best.sparse.count_nonzero()) + p
        return best.matrix.cpu().numpy(), parameters / (p * (p + 1))

    def residual_variances(self, rank_threshold: float) -> ndarray:
        """The diagonal of POET's sparse part, with a factor for each strong enough eigenvalue."""
        variances, (d, Q) = np.diag(self.S), self._eigen
        factors = int((self._shared_eigenvalues > rank_threshold).sum())
        explained = Q[:, :factors] ** 2 @ d[:factors]
        least = _SMALLEST_SHARE * np.where(variances > 0, variances, variances.mean() or 1.0)
        return np.maximum(variances - explained, least)

    def rank_thresholds(self) -> tuple[float, ...]:
        """From no factors, through up to about min(n, p)/4 of them, to no limit."""
        d = self._eigen[0]
        if d[0] <= 0:
            return (math.inf,)
        lowest = max(d[min(int(self.n), len(d)) // 4] / 2, _SMALLEST_SHARE * d[0])
        return (math.inf, *np.geomspace(d[0], lowest, _RANK_THRESHOLDS).tolist(), 0.0)

    @cached_property
    def _eigen(self) -> tuple[ndarray, ndarray]:
        d, Q = np.linalg.eigh(self.S)
        return d[::-1], Q[:, ::-1]

    @cached_property
    def _shared_eigenvalues(self) -> ndarray:
        """Those of S without its diagonal, so that one large variance is not taken for a factor."""
        return np.linalg.eigvalsh(self.S - np.diag(np.diag(self.S)))


def held_out_loss(
    folds: Sequence[tuple[AdaptivePenalties, ndarray]], alpha: float, rank_threshold: float
) -> float:
    """The mean squared Frobenius distance to each held-out covariance, with a price on size.

    With strong factors, a full "sparse" part fits about as well as the factors do, and chance
    would decide between them. So a model as large as a full matrix must be better by a tenth.
    """
    losses = []
    for training, held_out in folds:
        estimate, size = training.rough_fit(alpha, rank_threshold)
        losses.append(np.nansum((estimate - held_out) ** 2) * (1 + _PRICE_OF_SIZE * size))
    return float(np.mean(losses))


def search(
    loss: Callable[[float, float], float],
    alphas: Sequence[float],
    rank_thresholds: Sequence[float],
    first_alpha: float = _FIRST_ALPHA,
) -> dict[tuple[float, float], float]:
    """The loss at each pair that was tried, the best first; on a tie, the earlier in the grids.

    Every other rank threshold is tried at one alpha. From the best of those, the search moves to
    the best neighbour on the two grids until there is no better one.
    """
    losses: dict[tuple[int, int], float] = {}

    def order(cell: tuple[int, int]) -> tuple[float, tuple[int, int]]:
        if cell not in losses:
            losses[cell] = loss(alphas[cell[0]], rank_thresholds[cell[1]])
        return losses[cell], cell

    def around(index: int, grid: Sequence[float]) -> range:
        return range(max(index - 1, 0), min(index + 2, len(grid)))

    row = int(np.argmin(np.abs(np.subtract(alphas, first_alpha))))
    best, last = min(((row, j) for j in range(0, len(rank_thresholds), 2)), key=order), None
    while best != last:
        cells = itertools.product(around(best[0], alphas), around(best[1], rank_thresholds))
        best, last = min(cells, key=order), best
    return {(alphas[i], rank_thresholds[j]): losses[i, j] for i, j in sorted(losses, key=order)}
