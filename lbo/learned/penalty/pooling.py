"""Means along the diagonals at several window lengths, and how far they disagree.

Level 0 is the entry itself, and the last level is the mean of its whole diagonal. A gate at each
level but the last says what share stops there, and the rest passes on to longer windows.
"""

import math

import torch
from torch import Tensor

from lbo.learned.penalty.diagonals import REACHES, Diagonals, passes

GATES = len(REACHES)
FEATURES = 5 * GATES + 1

# Hand-set: a gate is half open where two levels disagree by this many times their noise, in mean
# square, and its logit grows by `_SHARPNESS` for each factor of e. One entry's own disagreement
# is noisier than a window's, and counts for `_OWN_SHARE`. They were searched one at a time on
# synthetic development cases.
_HALF_OPEN, _SHARPNESS, _OWN_SHARE = 4.5, 5.0, 0.2


def pooled_variances(correlation: Tensor, n: float) -> Tensor:
    """The variance of the mean of m neighbours on a diagonal, over that of one, at index m.

    The errors of two entries that are h steps apart have a correlation of about ρₕ².
    """
    p = len(correlation)
    squares = correlation.new_zeros(p)
    for at in passes(correlation):
        squares.index_add_(0, at.lag, at.of(correlation).square())
    m = torch.arange(1, p + 1).to(correlation)
    alike = (squares / m.flip(0) - 1 / n).clamp(0, 1)
    # Summing twice counts each lag h once for each of its m − h pairs.
    variances = (m + 2 * alike.cumsum(0).cumsum(0)) / m.square()
    return torch.cat([variances[:1], variances]).float()


class Pool:
    """The levels of some entries, which are given in units of one entry's standard error.

    Attributes
    ----------
    means, errors : Tensor of shape (GATES + 1, entries)
        Each level's mean, and its standard error.
    features : Tensor of shape (FEATURES, entries)
        They do not change if a constant is added to the entries.
    logits : Tensor of shape (GATES, entries)
        The hand-set gates.
    overall : Tensor of shape (GATES, entries)
        The logarithm of each disagreement over its noise, along the whole diagonal.
    """

    def __init__(self, at: Diagonals, values: Tensor, variances: Tensor, noise: Tensor) -> None:
        """`noise` is each entry's variance, and `variances` come from `pooled_variances`."""
        self.means = torch.stack([values, *(at.mean(values, reach) for reach in REACHES)])
        shares = torch.stack([torch.ones_like(values), *(variances[at.count(r)] for r in REACHES)])
        self.errors = (shares * noise).sqrt()
        # Two windows that hold the same entries have nothing to disagree about.
        expected = (shares[:-1] - shares[1:]).maximum(0.02 * shares[:-1]) * noise
        own = self.means.diff(dim=0).square() / expected
        wider = [*REACHES[1:], REACHES[-1]]
        nearby = torch.stack([at.mean(row, reach) for row, reach in zip(own, wider, strict=True)])
        overall = torch.stack([at.mean(row, REACHES[-1]) for row in own])
        self.overall = _log(overall)
        self.logits = _SHARPNESS * (_log(nearby.maximum(_OWN_SHARE * own)) - math.log(_HALF_OPEN))
        length = at.count(REACHES[-1]).log()[None] / 2 - 2
        ratios = [own.log1p() / 2, _log(nearby), self.overall, shares[1:].log() / 3 + 1]
        self.features = torch.cat([*ratios, torch.tanh(4 * self.overall), length]).clamp(-4, 4)


def mixture(logits: Tensor) -> Tensor:
    """Each level's share, of shape (GATES + 1, entries), from the gates' logits."""
    passed, shares = torch.ones_like(logits[0]), []
    for gate in logits.sigmoid():
        shares.append(passed * gate)
        passed = passed - shares[-1]
    return torch.stack([*shares, passed])


def _log(ratio: Tensor) -> Tensor:
    return (ratio.clamp(min=0) + 0.05).log()
