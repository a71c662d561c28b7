"""The recurrent controller that sets each stage's α, β and γ from residual statistics."""

from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn

from lbo.learned.layers import bounded, rms, zero_linear
from lbo.linalg import diagonal, inner, outer, per_matrix
from lbo.problems import SpectralProblem
from lbo.solvers.splitting.ladmm import DEFAULT_PHI
from lbo.solvers.splitting.step import Iterate, Steps

Shape = Literal["scalar", "diagonal", "entrywise"]

_TINY = 1e-12
_STATISTICS = 16
_ROW_FEATURES = 2


class Controls(NamedTuple):
    """The controller's output for one stage: each of shape (...)."""

    log_gamma: Tensor
    log_alpha_gamma: Tensor
    log_beta_gamma: Tensor
    relaxation: Tensor
    primal_momentum: Tensor
    dual_momentum: Tensor
    mixing: Tensor

    def scalar_steps(self) -> Steps:
        """LADMM's steps for ρ = γ, with learned factors on φ₁ and φ₂."""
        gamma = self.log_gamma.exp()
        alpha = self.log_alpha_gamma.exp() / (gamma * DEFAULT_PHI)
        beta = self.log_beta_gamma.exp() / (gamma * DEFAULT_PHI)
        return Steps(alpha, per_matrix(beta), per_matrix(gamma), per_matrix(self.relaxation))


class Trace(NamedTuple):
    """What the controller remembers. `norms` are those of X − Y and of the last changes."""

    context: Tensor
    log_gamma: Tensor
    norms: Tensor
    description: Tensor


class Controller(nn.Module):
    """A GRU on scale-free statistics. With zero output layers it gives LADMM's constant steps."""

    def __init__(self, hidden: int, shape: Shape) -> None:
        super().__init__()
        self.cell = nn.GRUCell(_STATISTICS, hidden)
        self.head = zero_linear(hidden, len(Controls._fields))
        self.direct = zero_linear(_STATISTICS, 1)
        self.metric = zero_linear(hidden, _ROW_FEATURES) if shape != "scalar" else None
        self.rows = zero_linear(hidden, 3 * _ROW_FEATURES) if shape != "scalar" else None
        self.entries = zero_linear(hidden, 3) if shape == "entrywise" else None

    def start(self, problem: SpectralProblem, iterate: Iterate) -> Trace:
        S = problem.S
        excess = (S.abs() - problem.weights).clamp(min=0)
        diagonal(excess).zero_()
        description = torch.stack(
            [_log(rms(S)), _log(rms(excess)), _log(_density(excess)), _log(rms(iterate.U))], -1
        )
        zeros = S.new_zeros(problem.batch_shape)
        context = S.new_zeros(*problem.batch_shape, self.cell.hidden_size)
        return Trace(context, zeros, torch.stack([zeros] * 3, -1), description.detach() / 2)

    def forward(
        self, trace: Trace, stage: int, iterate: Iterate, changes: tuple[Tensor, Tensor]
    ) -> tuple[Controls, Trace]:
        statistics, norms = _statistics(trace, stage, iterate, changes)
        context = self.cell(
            statistics.reshape(-1, _STATISTICS),
            trace.context.flatten().view(-1, self.cell.hidden_size),
        ).view_as(trace.context)
        gamma, alpha, beta, relaxation, primal, dual, mixing = self.head(context).unbind(-1)
        log_gamma = bounded(2 * gamma + self.direct(statistics)[..., 0], 12.0)
        controls = Controls(
            log_gamma,
            bounded(alpha, 2.0),
            bounded(beta, 2.0),
            bounded(relaxation, 1.5).exp(),
            torch.tanh(primal),
            torch.tanh(dual),
            torch.tanh(2 * mixing),
        )
        return controls, Trace(context, log_gamma, norms, trace.description)

    def units(self, context: Tensor, iterate: Iterate) -> Tensor | None:
        """A unit dᵢdⱼ for each entry of X: the diagonal preconditioner, if the shape has one."""
        if self.metric is None:
            return None
        features = _row_features(iterate, iterate.Y.detach().sign().abs())
        return outer(bounded(self.metric(context)[..., None, :] @ features, 3.0).exp()[..., 0, :])

    def steps(self, controls: Controls, context: Tensor, iterate: Iterate) -> Steps:
        """α, β and γ, with a factor for each variable and for the support if the shape has them."""
        scalars = controls.scalar_steps()
        if self.rows is None:
            return scalars
        support = iterate.Y.detach().sign().abs()
        coefficients = self.rows(context).unflatten(-1, (3, _ROW_FEATURES))
        halves = bounded(coefficients @ _row_features(iterate, support), 1.0).exp()
        factors = halves[..., :, None] * halves[..., None, :]
        if self.entries is not None:
            boost = per_matrix(bounded(self.entries(context), 2.0).expm1())
            factors = factors * (1 + boost * support[..., None, :, :])
        of_alpha, of_beta, of_gamma = factors.unbind(-3)
        gamma = scalars.gamma * of_gamma
        beta = scalars.beta * of_beta / of_gamma
        return Steps(scalars.alpha, beta, gamma, scalars.relaxation, of_alpha / of_gamma)


@torch.no_grad()
def _statistics(
    trace: Trace, stage: int, iterate: Iterate, changes: tuple[Tensor, Tensor]
) -> tuple[Tensor, Tensor]:
    """Logarithms of ratios, and cosines: none depends on units or on the order of variables."""
    X, Y, U, _ = iterate
    dY, dU = changes
    norms = torch.stack([rms(X - Y), rms(dY), rms(dU)], -1) + _TINY
    primal, moved, dual = norms.unbind(-1)
    progress = (norms / (trace.norms + _TINY)).log() * (stage > 1)
    started = float(stage > 0)
    values = [
        torch.full_like(primal, 1 / (1 + stage)),
        trace.log_gamma / 2,
        bounded((primal / moved).log(), 4.0),
        bounded((dual / moved).log() - trace.log_gamma, 4.0) * started,
        inner(dY, dU) / (moved * dual * Y.shape[-1]),
        _log(rms(U)) / 2 - _log(rms(Y)) / 2,
        _log(diagonal(Y).abs().mean(-1)),
        _log(_density(Y)) / 2,
        bounded(primal.log() / 5, 2.0) * started,
    ]
    return torch.cat(
        [torch.stack(values, -1), bounded(progress, 3.0), trace.description], -1
    ), norms


def _row_features(iterate: Iterate, support: Tensor) -> Tensor:
    """Each variable's diagonal entry and degree against the others', of shape (..., 2, p)."""
    logs = torch.stack([_log(diagonal(iterate.X.detach()).abs()), _log(support.sum(-1))], -2)
    return logs - logs.mean(-1, keepdim=True)


def _density(A: Tensor) -> Tensor:
    return A.sign().abs().mean((-2, -1))


def _log(x: Tensor) -> Tensor:
    return (x + 1e-3).log()
