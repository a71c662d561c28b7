"""A denoised target and its weights, for a covariance whose variables have a meaningful order."""

import math

import torch
from torch import Tensor, nn

from lbo import linalg as la
from lbo import registry
from lbo.learned import storage
from lbo.learned.layers import bounded
from lbo.learned.penalty import pooling
from lbo.learned.penalty.base import PenaltyArchitecture, Prediction, head
from lbo.learned.penalty.diagonals import REACHES, Diagonals, box_mean, passes, symmetric_from
from lbo.learned.penalty.evidence import size_features
from lbo.learned.penalty.network import PenaltyConfig, PenaltyNetwork
from lbo.learned.penalty.pooling import GATES, Pool, mixture

_BOX_REACHES = (1, 4)
_ENTRY_FEATURES = pooling.FEATURES + 2 * (GATES + 1) + 2 * len(_BOX_REACHES) + 2
_SUMMARY_FEATURES = GATES + 5
# The strongest dependence is usually within so many steps, so these say how stationary it is.
_NEAR_LAGS = 4
# Hand-set: a pooled mean survives from this many of its standard errors on.
_THRESHOLD = 2.25
# The network changes a logit or a log threshold by less than these, so that a gross disagreement
# always opens its gate.
_LARGEST_GATE_CORRECTION, _LARGEST_THRESHOLD_CORRECTION = 16.0, 4.0
# Pooling moves a variance by at most this many standard errors, whatever its neighbours' units.
_LARGEST_MOVE = 5.0


@registry.architectures.register("ordered_covariance")
class OrderedCovarianceNetwork(PenaltyArchitecture):
    """Mixes each correlation, and each log variance, with its means along the diagonal.

    Hand-set gates pool as far as the neighbours agree within their noise, and two small MLPs
    correct the gates and the thresholds. An entry that is not pooled gets the weight of the
    shipped, frozen penalty, so a useless order leads back to the unordered estimate.
    """

    kind = "covariance"
    ordered = True
    shipped_as = "ordered_penalty"

    def __init__(self, config: PenaltyConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or PenaltyConfig()
        self.unordered = PenaltyNetwork().requires_grad_(False)
        self.unordered.load_state_dict(storage.shipped("covariance", "penalty").state_dict())
        hidden = config.hidden
        self.entry = nn.Linear(_ENTRY_FEATURES, hidden)
        self.summary = nn.Linear(_SUMMARY_FEATURES, hidden)
        self.head = head(hidden, GATES + 1)
        self.variance = nn.Sequential(
            nn.Linear(pooling.FEATURES + _SUMMARY_FEATURES, hidden), *head(hidden, GATES)
        )
        self.float()

    def forward(self, kind: str, S: Tensor, n: float) -> Prediction:
        if len(S) == 1:
            return Prediction(S.clone(), torch.zeros_like(S))
        R, root_n = S / la.outer(la.diagonal(S).sqrt()), math.sqrt(n)
        z, variances = R.float() * root_n, pooling.pooled_variances(R, n)
        thresholds = self.unordered(kind, R, n).float() * root_n
        boxes = [box_mean(A, reach) for reach in _BOX_REACHES for A in (z, z.square())]
        summary = _summary(z, variances, n)
        context, targets, weights = self.summary(summary), [], []
        for at in passes(S):
            pool = _correlation_pool(at, z, variances, n)
            around = [at.of(box) for box in boxes]
            target, weight = self._entries(pool, at.of(thresholds), around, context)
            targets.append((at.flat, target / root_n))
            weights.append((at.flat, weight / root_n))
        units = la.outer(self._variances(la.diagonal(S), variances, summary, n).sqrt())
        target = la.add_diagonal(symmetric_from(targets, S), 1.0)
        return Prediction(target * units, symmetric_from(weights, S) * units)

    def _entries(
        self, pool: Pool, unordered: Tensor, boxes: list[Tensor], context: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Targets and weights, in standard errors of a correlation of zero."""
        z, significance = pool.means[0], pool.means / pool.errors
        sign = torch.tanh(2 * z)
        columns = [unordered.log(), torch.tanh(z.abs() - unordered)]
        for mean, square in zip(boxes[::2], boxes[1::2], strict=True):
            columns += [(mean * sign).asinh() / 2, (square + 0.1).log() / 2]
        levels = [significance.abs().log1p() - 1, (pool.means * sign).asinh() / 2]
        features = torch.cat([pool.features, *levels, torch.stack(columns)]).T
        corrections = self.head(self.entry(features) + context).T
        shares = mixture(pool.logits + bounded(corrections[1:], _LARGEST_GATE_CORRECTION))
        # As in Breiman's non-negative garrote, the threshold fades for a mean far beyond it.
        pooled = 2 * _THRESHOLD * pool.errors[1:] / (1 + (significance[1:] / _THRESHOLD).square())
        threshold = (shares * torch.cat([unordered[None], pooled])).sum(0)
        factor = bounded(corrections[0], _LARGEST_THRESHOLD_CORRECTION).exp()
        return (shares * pool.means).sum(0), threshold * factor

    def _variances(self, own: Tensor, variances: Tensor, summary: Tensor, n: float) -> Tensor:
        """Pooled as logarithms, whose standard error is √(2/n) in any units."""
        error, at = math.sqrt(2 / n), Diagonals(len(own), 0, 1, own.device)
        values = ((own.log() - own.log().median()) / error).float()
        pool = Pool(at, values, variances, torch.ones_like(values))
        features = torch.cat([pool.features.T, summary.expand(len(own), -1)], -1)
        corrections = bounded(self.variance(features).T, _LARGEST_GATE_CORRECTION)
        move = (mixture(pool.logits + corrections) * (pool.means - values)).sum(0)
        return own * (error * move.clamp(-_LARGEST_MOVE, _LARGEST_MOVE).to(own)).exp()


def _correlation_pool(at: Diagonals, z: Tensor, variances: Tensor, n: float) -> Pool:
    """A correlation ρ has the standard error (1 − ρ²)/√n. Its nearest neighbours give ρ."""
    values = at.of(z)
    noise = (1 - at.mean(values, REACHES[0]).square() / n).clamp(min=0.01).square()
    return Pool(at, values, variances, noise)


def _summary(z: Tensor, variances: Tensor, n: float) -> Tensor:
    """The sizes, how stationary and how strong the near diagonals are, and the level of noise."""
    p = len(z)
    near = Diagonals(p, 1, min(1 + _NEAR_LAGS, p), z.device)
    far = Diagonals(p, p // 2, min(p // 2 + 4 * _NEAR_LAGS, p), z.device)
    # Heavy tails and dependent rows raise the noise, which far entries show best.
    levels = [(at.of(z).square().mean() + 0.1).log() for at in (near, far)]
    rest = torch.stack([levels[0] / 3, levels[1].clamp(max=4), (variances[p] * p).log() / 2])
    sizes = z.new_tensor(size_features(n, p))
    stationary = _correlation_pool(near, z, variances, n).overall.mean(-1).clamp(-4, 4)
    return torch.cat([stationary, rest, sizes])
