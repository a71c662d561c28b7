"""The recurrent controller that sets each stage's α, β and γ from residual statistics."""

from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn

from lbo import registry
from lbo.learned.layers import bounded, zero_linear
from lbo.learned.networks.ladmm.parts import Controls, Plan, Schedule, require_separable
from lbo.learned.networks.ladmm.statistics import STATISTICS, Trace, soft_log
from lbo.linalg import diagonal, outer, per_matrix
from lbo.problems import SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.splitting.step import Iterate

Shape = Literal["scalar", "diagonal", "entrywise"]

_ROW_FEATURES = 2
# Bounds on logarithms. γ may have to span ten decades; the rest only correct LADMM's own values,
# and a stage that strayed further would overflow before training could bring it back.
_MOST_LOG_GAMMA = 12.0
_MOST_LOG_STEP = 2.0
_MOST_LOG_RELAXATION = 1.5
_MOST_LOG_UNIT = 3.0
_MOST_LOG_ROW_FACTOR = 1.0


def check_shape(shape: str) -> None:
    """Refuse an unknown shape of α, β and γ."""
    if shape not in get_args(Shape):
        raise ValueError(f"Unknown schedule {shape!r}. Choose from: {', '.join(get_args(Shape))}.")


def check_schedule(setting: Any) -> None:
    """Refuse a setting that is neither a shape nor a `Schedule`."""
    if isinstance(setting, str):
        check_shape(setting)
    elif not isinstance(setting, Schedule):
        raise ValueError(
            f"schedule is a {type(setting).__name__}. Give a subclass of lbo.learned.Schedule, by "
            "its _target_ in a config."
        )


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
        self.cell = nn.GRUCell(STATISTICS, hidden)
        self.head = zero_linear(hidden, len(Controls._fields))
        self.direct = zero_linear(STATISTICS, 1)
        self.metric = zero_linear(hidden, _ROW_FEATURES) if shape != "scalar" else None
        self.rows = zero_linear(hidden, 3 * _ROW_FEATURES) if shape != "scalar" else None
        self.entries = zero_linear(hidden, 3) if shape == "entrywise" else None

    def check(self, problem: SpectralProblem) -> None:
        if self.shape != "scalar":
            require_separable(problem, f"The {self.shape} schedule", "model=scalar")

    def start(self, problem: SpectralProblem, iterate: Iterate) -> tuple[Tensor, Trace]:
        trace = Trace.at(problem, iterate)
        return trace.log_gamma.new_zeros(*trace.log_gamma.shape, self.hidden), trace

    def forward(
        self,
        problem: SpectralProblem,
        memory: tuple[Tensor, Trace],
        stage: int,
        iterate: Iterate,
        changes: tuple[Tensor, Tensor],
    ) -> tuple[Plan, tuple[Tensor, Trace]]:
        context, trace = memory
        statistics, trace = trace.observe(problem, stage, iterate, changes)
        context = self.cell(
            statistics.reshape(-1, STATISTICS), context.reshape(-1, self.hidden)
        ).view_as(context)
        controls = controls_from(self.head(context), self.direct(statistics)[..., 0])
        plan = Plan(controls, context, *self._for_each_entry(problem, context, iterate))
        return plan, (context, trace._replace(log_gamma=controls.log_gamma))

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
        if not problem.scale_free:
            return factors, None
        log_units = bounded(self.metric(context)[..., None, :] @ features, _MOST_LOG_UNIT)
        return factors, outer(log_units.exp()[..., 0, :])


def _row_features(iterate: Iterate, support: Tensor) -> Tensor:
    """Each variable's diagonal entry and degree against the others', of shape (..., 2, p)."""
    sizes, degrees = diagonal(iterate.X.detach()).abs(), support.sum(-1)
    logs = soft_log(torch.stack([sizes, degrees], -2))
    return logs - logs.mean(-1, keepdim=True)
