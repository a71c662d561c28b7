"""The recurrent controller that sets each stage's α, β and γ from residual statistics."""

from typing import Literal, NamedTuple, get_args

import torch
from torch import Tensor, nn

from lbo import registry
from lbo.learned.layers import bounded, rms, zero_linear
from lbo.learned.networks.ladmm.parts import (
    Controls,
    Plan,
    Schedule,
    require_separable,
    weights_by_block,
)
from lbo.linalg import diagonal, inner, outer, per_matrix
from lbo.problems import SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.splitting.step import Iterate

Shape = Literal["scalar", "diagonal", "entrywise"]

_STATISTICS = 16
_ROW_FEATURES = 2
# Added to a norm that may be zero, and to a density or a size whose logarithm is a feature.
_TINY, _SMALL = 1e-12, 1e-3
# Bounds on logarithms. γ may have to span ten decades; the rest only correct LADMM's own values,
# and a stage that strayed further would overflow before training could bring it back.
_MOST_LOG_GAMMA = 12.0
_MOST_LOG_STEP = 2.0
_MOST_LOG_RELAXATION = 1.5
_MOST_LOG_UNIT = 3.0
_MOST_LOG_ROW_FACTOR = 1.0
# Bounds that keep the logarithms that the GRU reads within its working range.
_MOST_LOG_BALANCE, _MOST_LOG_PROGRESS, _MOST_LOG_RESIDUAL = 4.0, 3.0, 2.0
# The residual's logarithm falls to about −15, so it is read in units of this.
_LOG_RESIDUAL_UNIT = 5


def check_shape(shape: str) -> None:
    """Refuse an unknown shape of α, β and γ."""
    if shape not in get_args(Shape):
        raise ValueError(f"Unknown schedule {shape!r}. Choose from: {', '.join(get_args(Shape))}.")


def controls_from(outputs: Tensor, gamma_shift: Tensor | float = 0.0) -> Controls:
    """Unbounded numbers of shape (..., 7), each brought into its range. Zeros give LADMM."""
    gamma, alpha, beta, relaxation, primal, dual, mixing = outputs.unbind(-1)
    # γ and the mixing have the furthest to go, so they move twice as fast.
    return Controls(
        bounded(2 * gamma + gamma_shift, _MOST_LOG_GAMMA),
        bounded(alpha, _MOST_LOG_STEP),
        bounded(beta, _MOST_LOG_STEP),
        bounded(relaxation, _MOST_LOG_RELAXATION).exp(),
        torch.tanh(primal),
        torch.tanh(dual),
        torch.tanh(2 * mixing),
    )


class Trace(NamedTuple):
    """What the controller remembers. `norms` are those of X − Y and of the last changes."""

    context: Tensor
    log_gamma: Tensor
    norms: Tensor
    description: Tensor


@registry.architectures.register("controller")
class Controller(Schedule):
    """A GRU on scale-free statistics. With zero output layers it gives LADMM's constant steps.

    Parameters
    ----------
    hidden : int
        The width of its state, which is also the context of η and ξ.
    shape : {"scalar", "diagonal", "entrywise"}
        Whether α, β and γ have one value, a factor for each variable, or also one on the support.
    """

    def __init__(self, hidden: int = 32, shape: Shape = "entrywise") -> None:
        super().__init__()
        check_shape(shape)
        require_positive(hidden=hidden)
        self.hidden, self.context, self.shape = hidden, hidden, shape
        self.cell = nn.GRUCell(_STATISTICS, hidden)
        self.head = zero_linear(hidden, len(Controls._fields))
        self.direct = zero_linear(_STATISTICS, 1)
        self.metric = zero_linear(hidden, _ROW_FEATURES) if shape != "scalar" else None
        self.rows = zero_linear(hidden, 3 * _ROW_FEATURES) if shape != "scalar" else None
        self.entries = zero_linear(hidden, 3) if shape == "entrywise" else None

    def check(self, problem: SpectralProblem) -> None:
        if self.shape != "scalar":
            require_separable(problem, f"The {self.shape} schedule", "model=scalar")

    def start(self, problem: SpectralProblem, iterate: Iterate) -> Trace:
        S = problem.S.reshape(weights_by_block(problem).shape)
        excess = (S.abs() - weights_by_block(problem)).clamp(min=0)
        diagonal(excess).zero_()
        sizes = [rms(S), rms(excess), _density(excess), rms(iterate.U)]
        description = torch.stack([_log(_over_blocks(problem, size)) for size in sizes], -1)
        zeros = problem.per_block(S.new_zeros(problem.batch_shape))
        context = S.new_zeros(*zeros.shape, self.hidden)
        return Trace(context, zeros, torch.stack([zeros] * 3, -1), description.detach() / 2)

    def forward(
        self,
        problem: SpectralProblem,
        memory: Trace,
        stage: int,
        iterate: Iterate,
        changes: tuple[Tensor, Tensor],
    ) -> tuple[Plan, Trace]:
        statistics, norms = _statistics(problem, memory, stage, iterate, changes)
        context = self.cell(
            statistics.reshape(-1, _STATISTICS), memory.context.reshape(-1, self.hidden)
        ).view_as(memory.context)
        controls = controls_from(self.head(context), self.direct(statistics)[..., 0])
        plan = Plan(controls, context, *self._for_each_entry(problem, context, iterate))
        return plan, Trace(context, controls.log_gamma, norms, memory.description)

    def _for_each_entry(
        self, problem: SpectralProblem, context: Tensor, iterate: Iterate
    ) -> tuple[Tensor | None, Tensor | None]:
        """The plan's factors, and its units: the diagonal preconditioner."""
        if self.rows is None or self.metric is None:
            return None, None
        support = iterate.Y.detach().sign().abs()
        features = _row_features(iterate, support)
        coefficients = self.rows(context).unflatten(-1, (3, _ROW_FEATURES))
        factors = outer(bounded(coefficients @ features, _MOST_LOG_ROW_FACTOR).exp())
        if self.entries is not None:
            boost = per_matrix(bounded(self.entries(context), _MOST_LOG_STEP).expm1())
            factors = factors * (1 + boost * support[..., None, :, :])
        if not getattr(problem, "scale_free", False):
            return factors, None
        log_units = bounded(self.metric(context)[..., None, :] @ features, _MOST_LOG_UNIT)
        return factors, outer(log_units.exp()[..., 0, :])


@torch.no_grad()
def _statistics(
    problem: SpectralProblem,
    trace: Trace,
    stage: int,
    iterate: Iterate,
    changes: tuple[Tensor, Tensor],
) -> tuple[Tensor, Tensor]:
    """Logarithms of ratios, and cosines: none depends on units or on the order of variables."""

    def size(A: Tensor) -> Tensor:
        return _over_blocks(problem, rms(A))

    X, Y, U, _ = iterate
    dY, dU = changes
    norms = torch.stack([size(X - Y), size(dY), size(dU)], -1) + _TINY
    primal, moved, dual = norms.unbind(-1)
    progress = (norms / (trace.norms + _TINY)).log() * (stage > 1)
    started = float(stage > 0)
    values = [
        torch.full_like(primal, 1 / (1 + stage)),
        trace.log_gamma / 2,
        bounded((primal / moved).log(), _MOST_LOG_BALANCE),
        bounded((dual / moved).log() - trace.log_gamma, _MOST_LOG_BALANCE) * started,
        _over_blocks(problem, inner(dY, dU)) / (moved * dual * Y.shape[-1]),
        _log(size(U)) / 2 - _log(size(Y)) / 2,
        _log(_over_blocks(problem, diagonal(Y).abs().mean(-1))),
        _log(_over_blocks(problem, _density(Y))) / 2,
        bounded(primal.log() / _LOG_RESIDUAL_UNIT, _MOST_LOG_RESIDUAL) * started,
    ]
    groups = [torch.stack(values, -1), bounded(progress, _MOST_LOG_PROGRESS), trace.description]
    return torch.cat(groups, -1), norms


def _row_features(iterate: Iterate, support: Tensor) -> Tensor:
    """Each variable's diagonal entry and degree against the others', of shape (..., 2, p)."""
    logs = torch.stack([_log(diagonal(iterate.X.detach()).abs()), _log(support.sum(-1))], -2)
    return logs - logs.mean(-1, keepdim=True)


def _over_blocks(problem: SpectralProblem, values: Tensor) -> Tensor:
    """The mean of a value for each block, since the blocks of a point share their scalars."""
    axes = tuple(range(-len(problem.block_shape), 0))
    return values.mean(axes, keepdim=True) if axes else values


def _density(A: Tensor) -> Tensor:
    return A.sign().abs().mean((-2, -1))


def _log(x: Tensor) -> Tensor:
    return (x + _SMALL).log()
