"""Nesterov's extrapolation, for every method that uses it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor


class Momentum(NamedTuple):
    """FISTA's extrapolated point y, from which the next step starts, and its sequence t."""

    ahead: Tensor
    t: float = 1.0

    def after(self, old: Tensor, new: Tensor, restart: bool = True) -> "Momentum":
        """After a step from `ahead` replaced `old` with `new`.

        With `restart`, momentum that opposes the step is dropped: the adaptive gradient restart.
        """
        move = new - old
        if restart and torch.sum((new - self.ahead) * move) < 0:
            return Momentum(new)
        t = (1 + math.sqrt(1 + 4 * self.t**2)) / 2
        return Momentum(new + (self.t - 1) / t * move, t)
