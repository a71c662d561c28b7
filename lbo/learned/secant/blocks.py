"""The learned parts of a secant stage. Each reads scale-free features, and is neutral untrained."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from lbo.learned.layers import Pointwise, bounded, zero_linear

STATISTICS, _VARIABLE_FEATURES, _VALUE_FEATURES = 12, 4, 2
# The logarithms of learned factors stay within these limits, so that any weights give a metric.
_STEP_LIMIT, _SCALE_LIMIT, _GAIN_LIMIT = 1.5, 0.5, 2.0


class Corrections(NamedTuple):
    """For each problem: factors on γ, a, b and the steps off the face, and a term to add to b."""

    step: Tensor
    secant: Tensor
    momentum: Tensor
    off_face: Tensor
    diagonal: Tensor
    inertia: Tensor


class Steering(nn.Module):
    """A recurrent controller, whose state also steers η on eigenvalues and ξ on variables."""

    def __init__(self, hidden: int, width: int) -> None:
        super().__init__()
        self.cell = nn.GRUCell(STATISTICS, hidden)
        self.head = nn.Sequential(
            nn.Linear(hidden + 4, hidden), nn.Tanh(), zero_linear(hidden, len(Corrections._fields))
        )
        self.eta = Pointwise(_VALUE_FEATURES, width, 2, hidden)
        self.xi = Pointwise(_VARIABLE_FEATURES, width, 1, hidden)

    def observe(self, statistics: Tensor, context: Tensor) -> Tensor:
        """The next state, of shape (..., hidden)."""
        flat = self.cell(statistics.reshape(-1, STATISTICS), context.reshape(-1, context.shape[-1]))
        return flat.view_as(context)

    def gains(self, features: Tensor, context: Tensor) -> Tensor:
        """η: two factors for each leading eigenvalue of each block."""
        return bounded(self.eta(features, context.unsqueeze(-2)), _GAIN_LIMIT).exp()

    def scales(self, features: Tensor, context: Tensor) -> Tensor:
        """ξ: a factor for each variable of each block."""
        return bounded(self.xi(features, context.unsqueeze(-2)).squeeze(-2), _SCALE_LIMIT).exp()

    def corrections(self, context: Tensor, secant: Tensor) -> Corrections:
        """`secant` holds four features of the last pair in the new metric."""
        outputs = self.head(torch.cat([context, secant], -1))
        factors = bounded(outputs[..., :-1], _STEP_LIMIT).exp()
        return Corrections._make([*factors.unbind(-1), outputs[..., -1].tanh()])
