"""The penalty that makes consecutive matrices share their values."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from lbo.linalg.compiled import as_array, kernel, subroutine
from lbo.penalties.base import Norm
from lbo.penalties.l1 import L1


@dataclass(frozen=True, eq=False)
class Fused(Norm):
    """Σₖ‖W∘Xₖ‖₁ + Σₖ‖C∘(Xₖ₊₁ − Xₖ)‖₁, for a point of K symmetric blocks, of shape (..., K, p, p).

    Attributes
    ----------
    weights : Tensor that broadcasts to (..., K, p, p)
        W, which is the same for every block.
    coupling : Tensor that broadcasts to (..., 1, p, p)
        C, which is finite.
    """

    weights: Tensor
    coupling: Tensor

    def value(self, X: Tensor) -> Tensor:
        changes = (self.coupling * X.diff(dim=-3).abs()).sum((-3, -2, -1))
        return L1(self.weights).value(X).sum(-1) + changes

    def prox(self, V: Tensor, step: Tensor | float) -> Tensor:
        """Smoothing across blocks and then thresholding is exact. Fused entries are equal."""
        return L1(self.weights).prox(total_variation_prox(V, step * self.coupling), step)


def total_variation_prox(V: Tensor, radius: Tensor) -> Tensor:
    """argmin ½‖X − V‖² + Σₖ‖radius∘(Xₖ₊₁ − Xₖ)‖₁. The search for its runs is done on the CPU."""
    K, p = V.shape[-3], V.shape[-1]
    radius = radius.to(V.dtype).expand(*V.shape[:-3], 1, p, p)
    values = as_array(V).reshape(-1, K, p, p)
    smoothed = np.empty_like(values)
    _smooth_entries(values, as_array(radius).reshape(-1, p, p), smoothed)
    X = torch.from_numpy(smoothed).view(V.shape).to(V.device)
    if not (torch.is_grad_enabled() and (V.requires_grad or radius.requires_grad)):
        return X
    # With its runs fixed the prox is linear, and that formula carries the gradient.
    edge = torch.zeros_like(radius)
    pulls = X.diff(dim=-3).sign().diff(dim=-3, prepend=edge, append=edge)
    linear = Runs(X).means(V + radius * pulls)
    return X + (linear - linear.detach())


class Runs:
    """The runs of consecutive blocks in which an entry of X keeps its value."""

    def __init__(self, X: Tensor) -> None:
        self._continues = (1 - X.detach().diff(dim=-3).sign().abs()).unbind(-3)
        self._lengths = self._running_sums(torch.ones_like(X))

    def means(self, A: Tensor) -> Tensor:
        """A, averaged over each run. It may have more leading axes than X."""
        means = [a / n for a, n in zip(self._running_sums(A), self._lengths, strict=True)]
        for k in reversed(range(len(self._continues))):
            means[k] = torch.lerp(means[k], means[k + 1], self._continues[k])
        return torch.stack(means, -3)

    def _running_sums(self, A: Tensor) -> list[Tensor]:
        sums = list(A.unbind(-3))
        for k, continues in enumerate(self._continues):
            sums[k + 1] = torch.addcmul(sums[k + 1], continues, sums[k])
        return sums


@kernel
def _smooth_entries(V: ndarray, radius: ndarray, X: ndarray) -> None:
    count, K, p, _ = V.shape
    series, smoothed = np.empty(K), np.empty(K)
    reciprocals = 1.0 / np.arange(1, K + 1)
    for member in range(count):
        for i in range(p):
            for j in range(i, p):
                for k in range(K):
                    series[k] = V[member, k, i, j]
                _taut_string(series, radius[member, i, j], reciprocals, smoothed)
                for k in range(K):
                    X[member, k, i, j] = X[member, k, j, i] = smoothed[k]


@subroutine
def _taut_string(v: ndarray, radius: float, reciprocals: ndarray, x: ndarray) -> None:
    """The partial sums of v − x stay within ±radius, touch that where x jumps, and end at zero.

    A run grows while some level keeps all its partial sums within the limits. When none is left,
    it ends at the place that set the violated limit.
    """
    K, first, carried = len(v), 0, 0.0
    while first < K:
        low, high, low_at, high_at = -np.inf, np.inf, first, first
        total, level, last = carried, 0.0, K - 1
        for k in range(first, K):
            total += v[k]
            room = radius if k < K - 1 else 0.0
            least = (total - room) * reciprocals[k - first]
            most = (total + room) * reciprocals[k - first]
            if least > high:
                level, last, carried = high, high_at, -radius
                break
            if most < low:
                level, last, carried = low, low_at, radius
                break
            if least >= low:
                low, low_at = least, k
            if most <= high:
                high, high_at = most, k
            level = least
        for k in range(first, last + 1):
            x[k] = level
        first = last + 1
