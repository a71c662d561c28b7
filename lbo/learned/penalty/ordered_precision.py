"""The weights of a graphical lasso whose variables come in a meaningful order."""

import math

import torch
from torch import Tensor, nn

from lbo import linalg as la
from lbo import registry
from lbo.learned import storage
from lbo.learned.layers import bounded
from lbo.learned.penalty.base import PenaltyArchitecture, head
from lbo.learned.penalty.diagonals import REACHES, Diagonals, box_mean, passes, symmetric_from
from lbo.learned.penalty.evidence import SUMMARY_FEATURES, Evidence
from lbo.learned.penalty.network import PenaltyConfig
from lbo.learned.penalty.precision import PrecisionPenaltyNetwork

_BOX_REACHES = (1, 4)
_FEATURES = 3 + 3 * len(REACHES) + len(_BOX_REACHES)
# A neighbour counts for at most this z-score, so that one strong edge does not vouch for a window.
_STRONGEST = 5.0
_LARGEST_CORRECTION = 5.0
# In a random order the corrections only do harm, and the score of `_trust_in_the_order` is about
# standard normal. So they count for half at this score, on a sigmoid of this slope.
_HALF_TRUSTED, _TRUST_SHARPNESS = 2.5, 3.0


@registry.architectures.register("ordered_precision")
class OrderedPrecisionNetwork(PenaltyArchitecture):
    """Corrects the shipped, frozen penalty by the evidence of each entry's neighbours.

    The target stays S: a pooled matrix can be indefinite, and the problem then has no minimum.
    """

    kind = "precision"
    ordered = True
    shipped_as = "ordered_penalty"

    def __init__(self, config: PenaltyConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or PenaltyConfig()
        self.unordered = PrecisionPenaltyNetwork().requires_grad_(False)
        self.unordered.load_state_dict(storage.shipped("precision", "penalty").state_dict())
        self.entry = nn.Linear(_FEATURES, config.hidden)
        self.summary = nn.Linear(SUMMARY_FEATURES, config.hidden)
        self.head = head(config.hidden, 1)
        self.float()

    def forward(self, kind: str, S: Tensor, n: float) -> Tensor:
        units = la.outer(la.diagonal(S).sqrt())
        evidence = Evidence(S / units, n)
        variables = self.unordered.embed_variables(evidence)
        context, z = self.summary(evidence.summary), evidence.z.clamp(-_STRONGEST, _STRONGEST)
        # The mean square of entries that are only noise.
        noise = max(math.pi / 2 * float(z.abs().mean()) ** 2, 1e-6)
        boxes = [box_mean(z.square() / noise, reach) for reach in _BOX_REACHES]
        parts, trust = [], _trust_in_the_order(z)
        for at in passes(S):
            unordered = self.unordered.log_thresholds(evidence, variables, at)
            columns = [unordered, *_neighbours(at, at.of(z) / math.sqrt(noise))]
            columns += [(at.of(box) + 0.1).log() for box in boxes]
            correction = self.head(self.entry(torch.stack(columns).T) + context)[:, 0]
            correction = trust * bounded(correction, _LARGEST_CORRECTION)
            parts.append((at.flat, (unordered + correction).exp()))
        return symmetric_from(parts, S) * units / math.sqrt(n)


def _trust_in_the_order(z: Tensor) -> Tensor:
    """From 0 to 1: whether strong entries lie next to each other more often than by chance."""
    p = len(z)
    strengths = z.double().square().triu(1)
    excess = (strengths - strengths.sum() / max(p * (p - 1) / 2, 1)).triu(1)
    products = excess[1:, 1:] * excess[:-1, :-1]
    score = products.sum() / products.norm().clamp(min=1e-12)
    return torch.sigmoid(_TRUST_SHARPNESS * (score - _HALF_TRUSTED)).float()


def _neighbours(at: Diagonals, z: Tensor) -> list[Tensor]:
    """How far the others in each window agree with the entry, and stand out from the noise."""
    sign, columns = torch.tanh(2 * z), [z.abs() / 2, torch.tanh(z.abs() - 3)]
    for reach in REACHES:
        count = at.count(reach)
        others = (count - 1).clamp(min=1)
        mean, excess = ((at.mean(v, reach) * count - v) / others for v in (z, z.square() - 1))
        columns += [
            (mean * sign).asinh(),
            (mean.abs() * others.sqrt()).log1p() / 2,
            (excess * (others / 2).sqrt()).asinh() / 2,
        ]
    return columns
