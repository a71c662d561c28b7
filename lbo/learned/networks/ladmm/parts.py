"""The four parts of a stage: the schedule, η, ξ and the mixing. Subclass one to replace it.

A value for each problem has the batch's shape, and then an axis of length 1 for the blocks if a
point has several, so that `linalg.per_matrix` makes it broadcast over entries.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from lbo.learned.architecture import RunSettings
from lbo.learned.layers import bounded, zero_linear
from lbo.linalg import per_matrix
from lbo.problems import SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.splitting.ladmm import DEFAULT_PHI
from lbo.solvers.splitting.step import Iterate, Steps, prox_point

# A learned factor stays within e² of 1, so that no weights can make a stage overflow at once.
_MOST_LOG_FACTOR = 2.0
# Whether an entry is about to cross its threshold matters within a quarter of that threshold.
_CROSSING_SHARPNESS = 4
# Added to a weight that may be zero, before dividing by it. It is a normal number in float32.
LEAST_WEIGHT = 1e-12


class Controls(NamedTuple):
    """One stage's scalars, for each problem. LADMM's are all 0, but for a relaxation of 1.

    Attributes
    ----------
    log_gamma : Tensor
        The logarithm of γ times the problem's natural step.
    log_alpha_gamma, log_beta_gamma : Tensor
        The logarithms of αγ and βγ, each over its value in LADMM.
    relaxation : Tensor
        The factor on the residual X − Y.
    primal_momentum, dual_momentum : Tensor
        The shares of the last changes that are added to Y and to U before the stage.
    mixing : Tensor
        The `share` that a `Mixing` gets.
    """

    log_gamma: Tensor
    log_alpha_gamma: Tensor
    log_beta_gamma: Tensor
    relaxation: Tensor
    primal_momentum: Tensor
    dual_momentum: Tensor
    mixing: Tensor

    def scalar_steps(self, unit: Tensor | float = 1.0) -> Steps:
        """LADMM's steps for ρ = γ, with factors on φ₁ and φ₂. `unit` is the natural step."""
        gamma = self.log_gamma.exp() / unit
        alpha = self.log_alpha_gamma.exp() / (gamma * DEFAULT_PHI)
        beta = self.log_beta_gamma.exp() / (gamma * DEFAULT_PHI)
        return Steps(alpha, per_matrix(beta), per_matrix(gamma), per_matrix(self.relaxation))


class Plan(NamedTuple):
    """What a schedule decides for one stage.

    Attributes
    ----------
    controls : Controls
        The scalars.
    context : Tensor of shape (..., context)
        What steers η and ξ.
    factors : Tensor of shape (..., 3, p, p), optional
        Symmetric and positive factors on αγ, βγ and γ, for each entry.
    units : Tensor of shape (..., p, p), optional
        A unit dᵢdⱼ for each entry of X, in which η works. Only for a `scale_free` problem.
    """

    controls: Controls
    context: Tensor
    factors: Tensor | None = None
    units: Tensor | None = None

    def steps(self, unit: Tensor) -> Steps:
        """α, β and γ with their factors. `unit` is the problem's natural step."""
        scalars = self.controls.scalar_steps(unit)
        if self.factors is None:
            return scalars
        of_alpha, of_beta, of_gamma = self.factors.unbind(-3)
        beta, gamma = scalars.beta * of_beta / of_gamma, scalars.gamma * of_gamma
        return Steps(scalars.alpha, beta, gamma, scalars.relaxation, of_alpha / of_gamma)


class Part(nn.Module):
    """What all four share. Register a subclass in `lbo.registry.architectures` to store it.

    Attributes
    ----------
    context : int, optional
        The width of the context that a schedule gives, or that a block reads. None reads any.
    """

    context: int | None = None

    def check(self, problem: SpectralProblem) -> None:
        """Raise a ValueError, with the remedy, for a problem that this part cannot serve."""


class Schedule(Part):
    """Chooses each stage's parameters."""

    context: int = 0

    def start(self, problem: SpectralProblem, iterate: Iterate) -> Any:
        """The memory before the first stage: a nest of tuples of tensors."""
        return ()

    def forward(
        self,
        problem: SpectralProblem,
        memory: Any,
        stage: int,
        iterate: Iterate,
        changes: tuple[Tensor, Tensor],
    ) -> tuple[Plan, Any]:
        """The plan and the new memory. `changes` are what the last stage added to Y and to U."""
        raise NotImplementedError


class Eta(Part):
    """η, which takes the place of the prox of F. By itself it is that prox.

    Attributes
    ----------
    run_settings : RunSettings
        Those of an `UnrolledNetwork` that has this block.
    """

    run_settings: RunSettings = RunSettings()

    def prox(self, problem: SpectralProblem, V: Tensor, step: Tensor) -> Tensor:
        """The new X, symmetric and positive definite. `step` has one value for each problem."""
        return problem.prox(V, step)

    def forward(
        self, problem: SpectralProblem, iterate: Iterate, steps: Steps, context: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The new X, and the residual X − Y. Override this to see the state, or shape that."""
        X = self.prox(problem, prox_point(iterate, steps), steps.alpha)
        return X, X - iterate.Y


class Xi(Part):
    """ξ, which takes the place of the prox of the penalty. By itself it is that prox."""

    def prox(self, problem: SpectralProblem, V: Tensor, step: Tensor) -> Tensor:
        """The new Y, symmetric. `step` broadcasts over entries."""
        return problem.regularizer.prox(V, step)

    def forward(
        self, problem: SpectralProblem, iterate: Iterate, E: Tensor, steps: Steps, context: Tensor
    ) -> tuple[Tensor, Steps]:
        """The residual and the steps that the prox is to use. Override this to see the state."""
        return E, steps

    def update(
        self, problem: SpectralProblem, iterate: Iterate, relaxed: Tensor, steps: Steps
    ) -> Iterate:
        """The new Y and U, given the relaxed X. What the prox takes off is the dual candidate."""
        X, Y, U, _ = iterate
        V = Y + steps.beta * (U + steps.gamma * (relaxed - Y))
        Y = self.prox(problem, V, steps.beta)
        return Iterate(X, Y, U + steps.gamma * (relaxed - Y), (V - Y) / steps.beta)


class Mixing(Part):
    """Combines a stage with earlier ones, between η and ξ."""

    def start(self) -> Any:
        """The memory before the first stage: a nest of tuples of tensors."""
        return ()

    def forward(
        self, problem: SpectralProblem, memory: Any, point: Tensor, residual: Tensor, share: Tensor
    ) -> tuple[Tensor, Any]:
        """The mixed point and the new memory. `point` stacks the relaxed X and U on a first axis.

        `share`, between −1 and 1, is the schedule's `mixing`. At 0 the point should stay.
        """
        raise NotImplementedError


def perceptron(inputs: int, hidden: int, outputs: int) -> nn.Module:
    """One hidden layer, and outputs that start at zero."""
    require_positive(hidden=hidden)
    return nn.Sequential(nn.Linear(inputs, hidden), nn.Tanh(), zero_linear(hidden, outputs))


def positive_factor(output: Tensor) -> Tensor:
    """A network's output as a bounded factor, which is 1 for an output of zero."""
    return bounded(output, _MOST_LOG_FACTOR).exp()


def crossing(argument: Tensor, W: Tensor) -> Tensor:
    """Near 1 for an entry that the soft threshold at W will keep, and near −1 for a zero."""
    return torch.tanh(_CROSSING_SHARPNESS * (argument.abs() / W - 1))


def require_part(name: str, setting: Any, base: type[Part]) -> None:
    """Refuse a setting that is neither a part of this kind, nor true or false."""
    if not isinstance(setting, base) and setting not in (True, False):
        raise ValueError(
            f"{name} is a {type(setting).__name__}. Give a subclass of "
            f"lbo.learned.{base.__name__}, by its _target_ in a config."
        )


def require_context(schedule: Schedule, *blocks: Part | None) -> None:
    """Refuse a block that reads another context than the schedule gives."""
    for block in blocks:
        if block is not None and block.context not in (None, schedule.context):
            raise ValueError(
                f"{type(block).__name__} reads a context of {block.context}, but the schedule "
                f"gives {schedule.context}. Set the block's context={schedule.context}."
            )


def require_separable(problem: SpectralProblem, part: str, remedy: str) -> None:
    """Refuse a step for each entry where the penalty's prox takes only one for all."""
    if not problem.regularizer.separable:
        penalty = type(problem.regularizer).__name__
        raise ValueError(
            f"{part} gives each entry its own step, but the penalty {penalty} is not separable. "
            f"Set {remedy}."
        )


def require_spectral_prox(problem: SpectralProblem, part: str) -> None:
    """Refuse to learn the eigenvalue map of a prox that does more than map eigenvalues."""
    if type(problem).prox is not SpectralProblem.prox:
        raise ValueError(
            f"{part} changes the prox's eigenvalue map, but {type(problem).__name__} has a prox of "
            "its own. Set model.network.eta=false."
        )


def weights_by_block(problem: SpectralProblem) -> Tensor:
    """W, with axes that broadcast over the blocks of a point."""
    if problem.stacked:
        return problem.weights
    blocks = (1,) * len(problem.block_shape)
    return problem.weights.reshape(*problem.batch_shape, *blocks, problem.p, problem.p)
