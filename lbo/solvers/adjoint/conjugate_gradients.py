"""Preconditioned conjugate gradients that stop on their residual, for a batch of systems."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la

# The hardest systems of the benchmark suite take a few hundred.
MOST_STEPS = 5000


class System(ABC):
    """H x = b for a positive semidefinite H. The unknowns are matrices, of shape (..., p, p)."""

    b: Tensor

    @abstractmethod
    def apply(self, x: Tensor) -> Tensor:
        """H x."""

    @abstractmethod
    def precondition(self, residual: Tensor) -> Tensor:
        """About H⁻¹ times the residual, as a new tensor."""

    def energy(self, x: Tensor) -> Tensor:
        """The squared size of the gradient that x gives, against which residuals are measured."""
        return la.inner(x, self.b)


class Outcome(NamedTuple):
    """The solution, and the worst relative residual of the batch."""

    x: Tensor
    residual: float


def solve_system(system: System, tol: float) -> Outcome:
    """Iterate to the relative residual `tol`. A member that is done takes steps of zero."""
    x, residual = torch.zeros_like(system.b), system.b.clone()
    direction = system.precondition(residual)
    size = la.inner(residual, direction)
    for _ in range(MOST_STEPS):
        running = size > tol**2 * system.energy(x)
        if not running.any():
            break
        image = system.apply(direction)
        curvature = la.inner(direction, image)
        running &= curvature > 0
        if not running.any():
            break
        step = la.per_matrix(torch.where(running, size / curvature, 0.0))
        x.addcmul_(step, direction)
        residual.addcmul_(step, image, value=-1)
        preconditioned = system.precondition(residual)
        size, last = la.inner(residual, preconditioned), size
        momentum = la.per_matrix(torch.where(running, size / last, 0.0))
        direction = preconditioned.addcmul_(momentum, direction)
    relative = torch.where(size == 0, 0.0, size / system.energy(x)).abs().sqrt()
    return Outcome(x, float(relative.nan_to_num(nan=torch.inf, posinf=torch.inf).max()))
