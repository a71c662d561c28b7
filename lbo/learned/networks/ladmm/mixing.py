"""Anderson mixing as a part of a stage."""

import torch
from torch import Tensor

from lbo import registry
from lbo.learned.networks.ladmm.parts import Mixing
from lbo.problems import SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.accelerators.anderson import Anderson, affine_weights, combine

# Learned steps make the residuals nearly parallel, so this is far above a classical solver's ridge.
_RIDGE = 1e-3


@registry.architectures.register("anderson_mixing")
class AndersonMixing(Mixing):
    """Moves `share` of the way to the Anderson combination of the last `depth` stages.

    Parameters
    ----------
    depth : int
        How many stages it combines.
    """

    def __init__(self, depth: int = 5) -> None:
        super().__init__()
        require_positive(depth=depth)
        self.depth = depth

    def start(self) -> Anderson:
        return Anderson(self.depth)

    def forward(
        self,
        problem: SpectralProblem,
        memory: Anderson,
        point: Tensor,
        residual: Tensor,
        share: Tensor,
    ) -> tuple[Tensor, Anderson]:
        memory = memory.push(point, residual.detach(), len(problem.block_shape))
        assert memory.gram is not None
        weights = share[..., None] * affine_weights(memory.gram, _RIDGE)
        weights = torch.cat([weights[..., :-1], weights[..., -1:] + 1 - share[..., None]], -1)
        return combine(weights, memory.outputs), memory
