"""The spectrum of a Kronecker sum, whose eigenvalues are all sums s = x₁[i] + x₂[j] + ….

There are Πpₖ of them, and none is ever formed. Since 1/s = ∫exp(−us)du, and exp(−us) is a product
over the axes, a quadrature of about 60 nodes gives their means to rounding, from Σpₖ numbers.

The axes' eigenvalues x have the shape (..., K, p), in float64, and are padded to the longest axis.
`shares`, of the same shape, is 1/pₖ on an axis's own entries and 0 on its padding.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

# The trapezoid rule in τ, for u = exp(τ − exp(−τ)), errs by about exp(−π²/spacing). Its ends are
# where u, and exp(−us) for the smallest s, fall below rounding.
_SPACING, _FIRST_NODE, _LARGEST_EXPONENT = 0.3, -3.6, 40.0
# exp(−x) is taken no further, since products that underflow are slow.
_NEGLIGIBLE_EXPONENT = 100.0
# Moving a constant from one axis to another changes no sum, so the curvature needs a ridge.
_RIDGE = 1e-10
# A cold start takes 10 to 30 steps of Newton's method, and a warm one 2 to 7.
_MOST_STEPS, _MOST_HALVINGS = 100, 50
# Once a step's gain is lost in the cost's rounding, this many more get what is left.
_MOST_BLIND = 2
# One step may shrink the smallest sum to this share. Nearer zero, it would take many to recover.
_LEAST_SHRINKAGE = 0.2
_ARMIJO, _ROUNDING = 1e-4, 1e-13


def least_of_axes(x: Tensor, shares: Tensor) -> Tensor:
    """The smallest eigenvalue of each axis, of shape (..., K). They add up to the smallest sum."""
    return x.masked_fill(shares == 0, torch.inf).amin(-1)


class Sums:
    """Means over all the sums s of one eigenvalue from each axis. The sums must be positive."""

    def __init__(self, x: Tensor, shares: Tensor) -> None:
        self.x, self.shares = x, shares
        least = least_of_axes(x, shares)
        excess = (x - least[..., None]).masked_fill(shares == 0, 0)
        self.smallest = least.sum(-1)
        self.largest = self.smallest + excess.amax(-1).sum(-1)
        condition = float((self.largest / self.smallest).max())
        if not 1 <= condition < math.inf:
            raise torch.linalg.LinAlgError("A Kronecker sum has no finite, positive spectrum.")
        last = math.log(_LARGEST_EXPONENT * condition) + _SPACING
        tau = torch.arange(_FIRST_NODE, last, _SPACING, dtype=x.dtype, device=x.device)
        decay = (-tau).exp()
        self.nodes = (tau - decay).exp() / self.largest[..., None]
        self.log_widths = _SPACING * (1 + decay)  # du/u
        exponents = excess[..., None] * -self.nodes[..., None, None, :]
        self.terms = exponents.clamp_(min=-_NEGLIGIBLE_EXPONENT).exp_()
        of_axes = shares[..., None, :] @ self.terms
        self.terms /= of_axes
        # The mean of exp(−us) at each node.
        self.transform = (-self.nodes * self.smallest[..., None]).exp() * of_axes.prod(-3)[
            ..., 0, :
        ]
        self.weights = self.log_widths * self.nodes * self.transform

    @cached_property
    def mean_log(self) -> Tensor:
        """The mean of log s, by Frullani's integral."""
        reference = (-self.nodes * self.largest[..., None]).exp()
        return self.largest.log() + ((reference - self.transform) * self.log_widths).sum(-1)

    @cached_property
    def reciprocals(self) -> Tensor:
        """For each eigenvalue, the mean of 1/s over the sums that it is in."""
        return (self.terms @ self.weights[..., None, :, None])[..., 0]

    @cached_property
    def curvatures(self) -> Tensor:
        """For each eigenvalue, the mean of 1/s² over the sums that it is in."""
        return (self.terms @ (self.weights * self.nodes)[..., None, :, None])[..., 0]

    def newton_step(self, descent: Tensor, stiffness: Tensor) -> Tensor:
        """v with (H + stiffness)v = descent, where −H is the derivative of `reciprocals`.

        H is diagonal within an axis and has the quadrature's rank between two, so Woodbury's
        identity leaves a system with one unknown for each axis and node.
        """
        diagonal = (1 + _RIDGE) * self.curvatures + stiffness
        F = self.terms * (self.weights * self.nodes).sqrt()[..., None, None, :]
        weighted = (F * (self.shares / diagonal)[..., None]).mT
        axes, nodes = F.shape[-3], F.shape[-1]
        others = 1 - torch.eye(axes, dtype=F.dtype, device=F.device)
        blocks = (weighted @ F)[..., None, :] * others[:, None, :, None]
        system = blocks.reshape(*F.shape[:-3], axes * nodes, axes * nodes)
        system.diagonal(dim1=-2, dim2=-1).add_(1)
        right = (weighted @ descent[..., None]).flatten(-3)
        moments = torch.linalg.solve(system, right).unflatten(-1, (axes, nodes))
        return (descent - (F @ (others @ moments)[..., None])[..., 0]) / diagonal


@dataclass(frozen=True)
class SpectralCost:
    """−mean log s + Σₖ mean(slopes∘xₖ + stiffness·xₖ²/2), with a `stiffness` for each axis."""

    shares: Tensor
    slopes: Tensor
    stiffness: Tensor

    def value(self, sums: Sums) -> Tensor:
        return self.mean(sums.x * (self.slopes + self.stiffness * sums.x / 2)) - sums.mean_log

    def descent(self, sums: Sums) -> Tensor:
        """The negative gradient, in the inner product that `shares` weighs."""
        return (sums.reciprocals - self.slopes - self.stiffness * sums.x) * (self.shares > 0)

    def mean(self, values: Tensor) -> Tensor:
        """The sum of the axes' means."""
        return (self.shares * values).sum((-2, -1))

    @torch.no_grad()
    def minimise(self, x: Tensor, tol: float) -> tuple[Sums, Tensor]:
        """Damped Newton steps from x, until the next would change no sum by a share of about `tol`.

        Returns the last point, and that next step. It ends sooner if rounding hides its progress.
        """
        sums, blind_steps = Sums(x, self.shares), 0
        for steps_left in reversed(range(_MOST_STEPS)):
            descent = self.descent(sums)
            step = sums.newton_step(descent, self.stiffness)
            if (descent * step <= tol**2).all() or not steps_left or blind_steps > _MOST_BLIND:
                break
            value, gain = self.value(sums), self.mean(descent * step)
            rounding = _ROUNDING * (1 + value.abs())
            blind_steps += bool((gain < rounding).all())
            sums = self._line_search(sums, step, value + rounding, gain)
        return sums, step

    def _line_search(self, sums: Sums, step: Tensor, value: Tensor, gain: Tensor) -> Sums:
        length = torch.ones_like(gain)
        for _ in range(_MOST_HALVINGS):
            x = torch.addcmul(sums.x, length[..., None, None], step)
            passed = least_of_axes(x, self.shares).sum(-1) > _LEAST_SHRINKAGE * sums.smallest
            if passed.all():
                trial = Sums(x, self.shares)
                passed = self.value(trial) <= value - _ARMIJO * length * gain
                if passed.all():
                    return trial
            length = torch.where(passed, length, length / 2)
        return sums


@torch.no_grad()
def best_shift(x: Tensor, shares: Tensor, variance: Tensor, tol: float) -> Sums:
    """The sums of x + c, for the c with mean(1/s) = variance. x itself need not be definite.

    1/mean(1/s) is concave in c, so Newton's method on it rises to the root from any lower c.
    """
    axes = x.shape[-2]
    least = least_of_axes(x, shares)
    excess = x - least[..., None]
    # The smallest sum alone would give that mean here.
    lowest = shares.amax(-1).prod(-1) / variance
    smallest = torch.maximum(least.sum(-1), lowest)
    for _ in range(_MOST_STEPS):
        sums = Sums(excess + smallest[..., None, None] / axes, shares)
        mean, slope = sums.weights.sum(-1), (sums.weights * sums.nodes).sum(-1)
        step = mean * (mean / variance - 1) / slope
        if (step.abs() * slope.sqrt() <= tol).all():
            break
        smallest = torch.maximum(smallest + step, lowest)
    return sums
