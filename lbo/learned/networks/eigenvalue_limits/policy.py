"""The learned choices of a stage. Each costs O(p), and starts at its hand-set value."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from lbo.learned.layers import Pointwise, bounded, zero_linear
from lbo.linalg import per_matrix
from lbo.solvers.accelerators.anderson import affine_weights

# The hand-set values, from a search on synthetic cases with low and high floors and ceilings.
# ρ = 1 is best while the residual falls fast. In a stage that leaves more than `_SLOW` of it, ρ is
# multiplied by `_GROWTH`, up to a limit. The ridge is that of Anderson's least squares.
_SLOW = 0.6
_GROWTH = 1.2
_LARGEST_RHO = 20.0
_RELAXATION = 1.6
_RIDGE = 1e-4
# Training unrolls few stages, so the learned corrections fade out between these two.
_FADE_FROM, _FADE_UNTIL = 11, 14

_STATISTICS = 18
_ROW_FEATURES = 4
_EIGENVALUE_FEATURES = 3
_DEFAULT_TARGET = 5e-7
_TINY = 1e-30


class Summary(NamedTuple):
    """All that the policy reads of a stage. Its sums are over each row, of shape (..., p).

    Attributes
    ----------
    degrees : Tensor
        The non-zeros of Y off the diagonal.
    on_support, on_zeros : Tensor
        The squares of the residual R off the diagonal, where Y is not zero and where it is.
    residual, multiplier, matrix : Tensor
        The diagonals of R, Λ and Y.
    eigenvalues : Tensor
        The eigenvalues of the next Λ, in any order.
    cosine : Tensor of shape (...)
        Between R and the R before it.
    value : Tensor of shape (...)
        About the objective.
    """

    degrees: Tensor
    on_support: Tensor
    on_zeros: Tensor
    residual: Tensor
    multiplier: Tensor
    matrix: Tensor
    eigenvalues: Tensor
    cosine: Tensor
    value: Tensor


class Memory(NamedTuple):
    """What the policy keeps between stages. All but `context` have the shape (...).

    `size` is ‖R‖/√ρ, or ‖Λ‖ before the first stage. `spread` is ‖R‖ over the root of the number of
    eigenvalues beyond the limits. `target` is the gap to reach.
    """

    context: Tensor
    log_rho: Tensor
    hand_set_log_rho: Tensor
    size: Tensor
    spread: Tensor
    target: Tensor

    def aimed(self, target: float) -> "Memory":
        return self._replace(target=torch.full_like(self.target, target))


class Controls(NamedTuple):
    """The steps on an entry (i, j) are `zeros[i]·zeros[j]` and `support[i]·support[j]`.

    On the diagonal, `diagonal[i]` replaces the second. The rest have the shape (...).
    """

    zeros: Tensor
    support: Tensor
    diagonal: Tensor
    mixing: Tensor
    momentum: Tensor
    ridge: Tensor


class Policy(nn.Module):
    """A GRU on scale-free statistics, which steers the steps, η and ξ."""

    def __init__(self, hidden: int, width: int, controller: bool, eta: bool, xi: bool) -> None:
        super().__init__()
        self.cell = nn.GRUCell(_STATISTICS, hidden)
        # For ρ, the steps on zeros and on the support, and Anderson's share, momentum and ridge.
        self.head = zero_linear(hidden, 6) if controller else None
        self.eta = Pointwise(_EIGENVALUE_FEATURES, width, 1, hidden) if eta else None
        self.xi = Pointwise(_ROW_FEATURES, width, 3, hidden) if xi else None

    def start(self, multiplier_norm: Tensor) -> Memory:
        """From ‖Λ‖ at the start, of shape (...)."""
        zero = torch.zeros_like(multiplier_norm)
        context = zero.new_zeros(*zero.shape, self.cell.hidden_size)
        return Memory(context, zero, zero, multiplier_norm, zero, zero + _DEFAULT_TARGET)

    def overshoot(self, exact: Tensor, memory: Memory, stage: int) -> Tensor:
        """η: the eigenvalues of the next Λ, from the `exact` ones of the prox.

        It enlarges those that are not zero, by a few times the residual's `spread` at most. So X
        stays within the limits, its other eigenvalues stay put, and the optimum stays fixed.
        """
        if self.eta is None or not _learned_share(stage):
            return exact
        with torch.no_grad():
            length, root_count = exact.norm(dim=-1), _count(exact).sqrt()
            typical = length / root_count + _TINY
            # Before any residual is known, the change in the length of Λ stands in for it.
            spread = memory.spread if stage else (length - memory.size).abs() / root_count
            unit = spread[..., None] + _TINY
        relative = (exact / unit).clamp(-1e4, 1e4)
        features = [relative.abs().log1p() / 2, exact.abs() / typical[..., None] - 1, exact.sign()]
        gain = self.eta(torch.stack(features, -2), memory.context)[..., 0, :]
        gain = bounded(gain, 3.0).clamp(min=0)
        return exact + _learned_share(stage) * unit * torch.tanh(relative) * gain

    def forward(self, summary: Summary, memory: Memory, stage: int) -> tuple[Controls, Memory]:
        """The steps of this stage, and the memory with the ρ of the next."""
        rho = memory.log_rho.exp()
        with torch.no_grad():
            energies = summary.on_support + summary.on_zeros + summary.residual.square()
            norm = energies.sum(-1).sqrt() + _TINY
            size, spread = norm / rho.sqrt(), norm / _count(summary.eigenvalues).sqrt()
            progress = (size / memory.size).log() if stage else torch.zeros_like(size)
            # Two estimates of the gap over its target: what it would cost to shift Y into the
            # limits, and the squared residual.
            allowance = memory.target * summary.value.clamp(min=_TINY) + _TINY
            lift = spread / rho * summary.eigenvalues.abs().sum(-1) / allowance
            distances = torch.stack([lift, norm.square() / allowance], -1)
            growth = math.log(_GROWTH) * (progress > math.log(_SLOW)).to(size) * (stage > 0)
            hand_set = (memory.hand_set_log_rho + growth).clamp(max=math.log(_LARGEST_RHO))
            statistics = _statistics(summary, memory, norm, progress, stage)
            statistics = torch.cat([statistics, bounded((distances + _TINY).log() / 5, 3.0)], -1)
        context = self.cell(
            statistics.reshape(-1, _STATISTICS), memory.context.reshape(-1, self.cell.hidden_size)
        ).view_as(memory.context)
        if self.head is None:
            corrections = context.new_zeros(*context.shape[:-1], 6)
        else:
            corrections = _learned_share(stage) * bounded(self.head(context), 3.0)
        log_rho, on_zeros, on_support, mixing, momentum, ridge = corrections.unbind(-1)
        log_steps = math.log(_RELAXATION) + torch.stack(
            [on_zeros, on_support - rho.log1p(), on_support - rho.log1p()], -1
        )
        log_steps = log_steps[..., None].expand(*log_steps.shape, energies.shape[-1])
        if self.xi is not None:
            by_row = bounded(self.xi(_row_features(summary, energies), context), 2.0)
            log_steps = log_steps + _learned_share(stage) * by_row
        zeros, support, diagonal = log_steps.unbind(-2)
        controls = Controls(
            (zeros / 2).exp(),
            (support / 2).exp(),
            diagonal.exp(),
            1 + torch.tanh(mixing),
            torch.tanh(momentum),
            _RIDGE * (3 * ridge).exp(),
        )
        return controls, Memory(context, hand_set + log_rho, hand_set, size, spread, memory.target)


def _learned_share(stage: int) -> float:
    """The factor on every learned correction: 1 in the stages that training sees, and later 0."""
    return min(max((_FADE_UNTIL - stage) / (_FADE_UNTIL - _FADE_FROM), 0.0), 1.0)


def mixing_weights(gram: Tensor, controls: Controls) -> Tensor:
    """The weights of the remembered steps, oldest first: Anderson's in part, plus momentum."""
    identity = torch.eye(gram.shape[-1], dtype=torch.float64, device=gram.device)
    newest, before = identity[-1], identity[-2:][0]
    share, momentum = controls.mixing[..., None], controls.momentum[..., None]
    anderson = affine_weights(gram, per_matrix(controls.ridge))
    return newest + share * (anderson - newest) + momentum * (newest - before)


def last_cosine(gram: Tensor) -> Tensor:
    """Between the two newest residuals, or zero if there is only one."""
    if gram.shape[-1] < 2:
        return torch.zeros_like(gram[..., 0, 0])
    lengths = gram[..., -1, -1].sqrt() * gram[..., -2, -2].sqrt()
    return gram[..., -1, -2] / lengths.clamp(min=torch.finfo(gram.dtype).tiny)


def _statistics(
    summary: Summary, memory: Memory, norm: Tensor, progress: Tensor, stage: int
) -> Tensor:
    """Logarithms of ratios, and cosines: none depends on units or on the order of variables."""
    p, eigenvalues = summary.degrees.shape[-1], summary.eigenvalues
    density = (summary.degrees.mean(-1) + 1) / p
    values = [
        torch.full_like(norm, 1 / (1 + stage)),
        torch.full_like(norm, math.log1p(stage) / 3),
        memory.log_rho / 2,
        memory.hand_set_log_rho / 2,
        bounded(progress, 3.0),
        summary.cosine,
        2 * density - 1,
        density.log() / 2,
        (_count(eigenvalues) / p).log() / 2,
        2 * summary.on_zeros.sum(-1) / norm.square().clamp(min=_TINY) - 1,
        summary.residual.norm(dim=-1) / norm * 2,
        summary.residual.sum(-1) / norm / math.sqrt(p) * 2,
        bounded((norm / (eigenvalues.norm(dim=-1) + _TINY)).log() / 5, 3.0),
        _log(eigenvalues.abs().mean(-1)) / 3,
        _log(summary.matrix.mean(-1).abs()),
        (eigenvalues.clamp(max=0).norm(dim=-1) / (eigenvalues.norm(dim=-1) + _TINY)),
    ]
    return torch.stack(values, -1)


@torch.no_grad()
def _row_features(summary: Summary, energies: Tensor) -> Tensor:
    """Each variable's degree, variance, multiplier and residual, against the others'."""
    multiplier = (summary.multiplier + summary.residual).abs()
    rows = torch.stack([summary.degrees + 1, summary.matrix.abs(), multiplier, energies.sqrt()], -2)
    logs = _log(rows / (rows.mean(-1, keepdim=True) + _TINY))
    return 2 * (logs - logs.mean(-1, keepdim=True))


def _count(eigenvalues: Tensor) -> Tensor:
    """About how many eigenvalues of Λ are not zero: one more than their participation ratio."""
    return 1 + (eigenvalues.abs().sum(-1) / (eigenvalues.norm(dim=-1) + _TINY)).square()


def _log(x: Tensor) -> Tensor:
    return (x + 1e-3).log()
