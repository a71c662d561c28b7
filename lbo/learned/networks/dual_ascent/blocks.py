"""The learned blocks. Each reads features that have no units and hold no gradient.

`small_kernels` and `passes` repeat them for the CPU. The constants within a feature only bring it
to a size of about one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import softsign

from lbo import linalg as la
from lbo.learned.layers import zero_linear
from lbo.learned.networks.bfgs import Corrections
from lbo.learned.networks.dual_ascent.point import Point
from lbo.learned.networks.dual_ascent.settings import (
    GAIN_LIMIT,
    SLOPE_LIMIT,
    STEP_LIMIT,
    TINY,
    VARIABLE_LIMIT,
)
from lbo.learned.networks.dual_ascent.spectrum import Factors, Parts, Spectrum

CONTEXT = 4


class Rows(NamedTuple):
    """Sums over the free entries of each row, of shape (..., p).

    Attributes
    ----------
    residual, slope, curvature : Tensor
        Of G² (where X has a unit diagonal), of G·s and of y·s.
    degree : Tensor
        The share of the row's entries that are bound: its variable's degree in the graph, over p.
    """

    residual: Tensor
    slope: Tensor
    curvature: Tensor
    degree: Tensor

    @torch.no_grad()
    def context(self, point: Point, has_pair: Tensor) -> Tensor:
        """What every block is told: the density, the distance left, and the conditioning."""
        density = self.degree.mean(-1).log() / 2 + 1
        level = (self.residual.mean(-1) + 1e-9).log() / 6 + 1
        conditioning = la.diagonal(point.X).log().mean(-1)
        return torch.stack([density, level, has_pair.to(level), conditioning], -1)


class Perceptron(nn.Module):
    """One hidden layer, applied alike to every entry of its features. Untrained, it gives zero."""

    def __init__(self, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.features = nn.Linear(inputs, hidden, bias=False)
        self.shift = nn.Linear(CONTEXT, hidden)
        self.readout = zero_linear(hidden, outputs)

    def respond(self, features: Sequence[Tensor], context: Tensor) -> Tensor:
        """The outputs on the first axis, each in the shape of a feature."""
        shift = self.shift(context).reshape(-1, self.shift.out_features, 1)
        count = len(shift)
        inputs = torch.stack([feature.detach().reshape(count, -1) for feature in features], 1)
        hidden = torch.baddbmm(shift, self.features.weight.expand(count, -1, -1), inputs).relu_()
        weight, bias = self.readout.weight.expand(count, -1, -1), self.readout.bias[:, None]
        return torch.baddbmm(bias, weight, hidden).transpose(0, 1).reshape(-1, *features[0].shape)


class VariableScales(Perceptron):
    """The separable part of ξ: the logarithm of a factor for each variable's row and column."""

    def __init__(self, hidden: int) -> None:
        super().__init__(8, hidden, 1)

    def forward(
        self, rows: Rows, point: Point, spectrum: Spectrum, last: Tensor, context: Tensor
    ) -> Tensor:
        with torch.no_grad():
            log_diagonal = la.diagonal(point.X).log()
            curvature = rows.curvature.mean(-1, keepdim=True).abs() + TINY
            leverage = spectrum.vectors.square().mean(-2) * log_diagonal.shape[-1]
            features = [
                (rows.residual / (rows.residual.mean(-1, keepdim=True) + TINY) + 0.05).log(),
                2 * softsign(rows.slope / (rows.curvature.abs() + 0.3 * curvature)),
                2 * softsign(rows.curvature / curvature),
                (rows.degree / rows.degree.mean(-1, keepdim=True)).log(),
                3 * (log_diagonal - 2 * spectrum.scales.log()),
                2 * (log_diagonal - log_diagonal.mean(-1, keepdim=True)),
                (leverage + 0.1).log(),
                3 * last,
            ]
        return VARIABLE_LIMIT * softsign(self.respond(features, context)[0])


class EntrySteps(Perceptron):
    """The rest of ξ: it reweighs an entry's step, and adds some of its gradient and last step."""

    def __init__(self, hidden: int) -> None:
        super().__init__(6, hidden, 3)

    def forward(
        self,
        steps: tuple[Tensor, Tensor, Tensor],
        typical: Tensor,
        box: tuple[Tensor, Tensor, Tensor],
        context: Tensor,
    ) -> Tensor:
        """The corrected step of each entry.

        `steps` are the quasi-Newton step, the entry's own gradient step, and the last step.
        `typical` is the size of a usual gradient step there, and `box` is S, W and U.
        """
        (step, own, last), (S, W, U) = steps, box
        with torch.no_grad():
            sign, length = torch.ones_like(step).copysign(step), step.abs()
            size = length + own.abs() + last.abs() + TINY
            ahead = U * sign  # W − ahead is the way to the bound that the step heads for.
            features = [
                2 * length / (length + (W - ahead).abs() + TINY),
                2 * ahead / (W + TINY),
                3 * sign * (S + U),
                2 * sign * own / size,
                2 * sign * last / size,
                2 * size / (size + typical),
            ]
        of_step, of_own, of_last = self.respond(features, context)
        return la.symmetrize(step + of_step * step + of_own * own + of_last * last)


class EigenvalueMap(Perceptron):
    """η: for each leading eigenvalue, how much longer the steps along its vector should be."""

    def __init__(self, hidden: int) -> None:
        super().__init__(10, hidden, 4)

    def forward(
        self, parts: Parts, residual: Tensor, spectrum: Spectrum, last: Factors, context: Tensor
    ) -> Factors:
        """`parts` are those of G and y, and `residual` is the squared norm of G."""
        with torch.no_grad():
            rank, p = spectrum.vectors.shape[-2:]
            per_row = residual[..., None] / p + TINY
            cross, cross_agreement = _size_and_agreement(parts.cross)
            core, core_agreement = _size_and_agreement(parts.core)
            features = [
                spectrum.log_values - 1,
                (la.diagonal(spectrum.overlap) / spectrum.density[..., None] + 0.01).log(),
                (p * spectrum.vectors.pow(4).sum(-1)).log() - 1,
                (cross / per_row + 0.01).log() / 2,
                (core / per_row * p / rank + 0.01).log() / 2,
                3 * cross_agreement,
                3 * core_agreement,
                spectrum.log_values[..., :1].expand_as(cross) / 2 - 1,
                1.5 * last.cross.log(),
                3 * last.core.log(),
            ]
        cross, core, cross_slope, core_slope = softsign(self.respond(features, context))
        # The core gets the product of two of its factors, so each has half the range.
        return Factors(
            (GAIN_LIMIT * cross).exp(),
            (GAIN_LIMIT / 2 * core).exp(),
            (SLOPE_LIMIT * cross_slope).exp(),
            (SLOPE_LIMIT / 2 * core_slope).exp(),
        )


class StepController(Perceptron):
    """Corrects the three numbers of a quasi-Newton step."""

    def __init__(self, hidden: int) -> None:
        super().__init__(7, hidden, 4)

    def forward(
        self,
        gram: Tensor,
        scales: tuple[Tensor, Tensor],
        alpha: Tensor,
        growth: Tensor,
        spectrum: Spectrum,
        context: Tensor,
    ) -> Corrections:
        """The corrections of this stage.

        `gram` holds the inner products of G and y in the metric, `scales` are BFGS's γ and the last
        one, and `growth` is by what share the support has grown since the metric was renewed.
        """
        gg, gy, yy = gram[..., 0, 0] + TINY, gram[..., 0, 1], gram[..., 1, 1] + TINY
        has_pair = context[..., 2]
        with torch.no_grad():
            features = [
                scales[0].log() - 2 * spectrum.bulk,
                (scales[0] / scales[1]).log(),
                2 * softsign(alpha),
                2 * has_pair * gy / (gg.sqrt() * yy.sqrt()),
                has_pair * (gg / yy + 1e-3).log().clamp(max=5) / 2,
                spectrum.log_values[..., 0] / 2 - 1,
                softsign(30 * growth),
            ]
        step, secant, momentum, extra = softsign(self.respond(features, context))
        # The last term vanishes with G, so that the optimum stays a fixed point.
        extra = 2 * extra * has_pair * gram[..., 0, 0] / (gg + yy)
        return Corrections((STEP_LIMIT * step).exp(), 1 + 2 * secant, 1 + 2 * momentum, extra)


def _size_and_agreement(part: Tensor) -> tuple[Tensor, Tensor]:
    """For each eigenvector: the squared norm of G's part, and how far y's part agrees with it."""
    G, y = part.unbind(-3)
    size = G.square().sum(-1)
    return size, (G * y).sum(-1) / (size + y.square().sum(-1) + TINY)
