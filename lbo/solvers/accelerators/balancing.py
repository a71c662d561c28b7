"""Residual balancing: how every ADMM adapts its penalty parameter."""

from typing import NamedTuple

import torch
from torch import Tensor

# Boyd et al. wait for a ratio of 10. Relative residuals are steady enough to act sooner.
_IMBALANCE = 3.0
_FACTOR = 2.0
# ADMM is known to converge if ρ changes only finitely often.
_MOST_CHANGES = 60


class Balance(NamedTuple):
    """ρ for each problem of a batch, and how often it has changed."""

    rho: Tensor
    changes: Tensor

    @classmethod
    def at(cls, rho: Tensor) -> "Balance":
        return cls(rho, torch.zeros_like(rho))

    def after(
        self, primal: Tensor | float, dual: Tensor | float, largest_factor: float = _FACTOR
    ) -> "Balance":
        """Raise ρ where the relative primal residual far exceeds the dual one, and conversely.

        The factor is the root of their ratio, but at least 2 and at most `largest_factor`.
        """
        free = (self.changes < _MOST_CHANGES).to(self.rho.dtype)
        direction = free * (primal > _IMBALANCE * dual) - free * (dual > _IMBALANCE * primal)
        ratio = (torch.ones_like(self.rho) * primal / dual) ** direction
        factor = ratio.sqrt().clamp(_FACTOR, largest_factor)
        return Balance(self.rho * factor**direction, self.changes + direction.abs())
