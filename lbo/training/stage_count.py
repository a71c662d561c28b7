"""A loss that counts the stages to the target, for solvers that need only a few."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lbo.training.losses import Window

# A stage counts for 1 − (target/gap)^this, so the last few before the target carry the gradient.
_SHARPNESS = 0.35
# A problem that ends the window further than this factor from its target is not near its end.
_NEAR = 10.0
# A residual that is e times smaller then saves about this share of the stages.
_SAVING = 0.1


@dataclass(frozen=True)
class StageCount:
    """The logarithm of a smooth count of the stages until the gap meets the target.

    The logarithm of the gap is a poor loss for an `EigenvalueLimitsNetwork`. A large ρ lowers the
    gap at once but halts the multiplier, which pays only at the very end. So the window must hold
    the whole solve, and a problem that is far from its end is scored by its residuals instead:
    both the primal and the dual one, since an extreme ρ can shrink either alone.
    """

    role = "solver"

    def __call__(self, window: Window) -> Tensor:
        if not hasattr(window.states[-1], "residual_norm"):
            raise ValueError(
                "loss=stage_count reads each stage's residual_norm, which this network does not "
                "keep. Choose model=eigenvalue_limits, or loss=log_gap."
            )
        excess = (window.gaps.cummin(0).values / window.target).clamp(min=1)
        count = (2 + (1 - excess**-_SHARPNESS).sum(0)).log()
        residual = window.states[-1].residual_norm.clamp(min=torch.finfo(count.dtype).eps)
        return torch.where(excess[-1] < _NEAR, count, _SAVING * residual.log()).mean()
