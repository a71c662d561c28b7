"""The learned parts of a stage. Each reads scale-free features, and is neutral untrained."""

import torch
from torch import Tensor, nn

from lbo.learned.layers import Pointwise, bounded, zero_linear
from lbo.learned.networks.bfgs import Corrections

STATISTICS, _VARIABLE_FEATURES, _VALUE_FEATURES = 12, 4, 2
# The head reads four features of BFGS, and gives five factors and the extra momentum.
_BFGS_FEATURES, _OUTPUTS = 4, 6
# The logarithms of learned factors stay within these limits, so that any weights give a metric.
_STEP_LIMIT, _SCALE_LIMIT, _GAIN_LIMIT = 1.5, 0.5, 2.0


class RecurrentController(nn.Module):
    """A recurrent controller, whose state also steers η on eigenvalues and ξ on variables."""

    def __init__(self, hidden: int, width: int) -> None:
        super().__init__()
        self.cell = nn.GRUCell(STATISTICS, hidden)
        self.head = nn.Sequential(
            nn.Linear(hidden + _BFGS_FEATURES, hidden), nn.Tanh(), zero_linear(hidden, _OUTPUTS)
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

    def corrections(self, context: Tensor, features: Tensor) -> tuple[Corrections, Tensor, Tensor]:
        """BFGS's corrections, and factors on the step outside the `Face` and on the diagonal."""
        outputs = self.head(torch.cat([context, features], -1))
        factors = bounded(outputs[..., :-1], _STEP_LIMIT).exp()
        step, secant, momentum, off_face, diagonal = factors.unbind(-1)
        return Corrections(step, secant, momentum, outputs[..., -1].tanh()), off_face, diagonal
