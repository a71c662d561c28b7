"""LADMM unrolled into stages with learned parameters."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo import registry
from lbo.learned.architecture import Architecture
from lbo.learned.networks.ladmm.blocks import EntrywiseBlock, SpectralBlock
from lbo.learned.networks.ladmm.mixing import AndersonMixing
from lbo.learned.networks.ladmm.parts import Controls, Eta, Mixing, Part, Plan, Schedule, Xi
from lbo.learned.networks.ladmm.schedules import Controller, Shape, check_shape
from lbo.linalg import per_matrix, symmetrize
from lbo.problems import Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.splitting.step import Iterate, Steps, threshold_step

# The safeguard's ρ starts within e^±6 of the natural one, since adaptive ADMM only doubles it.
_MOST_LOG_RHO = 6.0
_EXACT_ETA = Eta()
# For each part: its base class, and the setting that sizes the built-in one.
_PARTS: dict[str, tuple[type[Part], str]] = {
    "schedule": (Schedule, "hidden"),
    "eta": (Eta, "eta_hidden"),
    "xi": (Xi, "xi_hidden"),
    "mixing": (Mixing, "depth"),
}


@dataclass(frozen=True)
class UnrolledConfig:
    """The architecture. With the built-in parts, nothing in it depends on p.

    Attributes
    ----------
    stages : int
        K: how many stages run before classical ADMM takes over.
    schedule : {"scalar", "diagonal", "entrywise"} or Schedule
        The shape of the recurrent controller's α, β and γ, or another schedule, such as a `Table`.
    eta, xi : bool, Eta or Xi
        Whether the spectral and the entrywise block are learned or exact, or another block.
    hidden, eta_hidden, xi_hidden : int
        The widths of the built-in controller and blocks.
    depth : int
        How many stages the built-in Anderson mixing combines; 1 turns it off.
    mixing : bool or Mixing
        Whether stages are mixed, or another way to mix them.
    """

    stages: int = 200
    schedule: Shape | Schedule = "entrywise"
    eta: bool | Eta = True
    xi: bool | Xi = True
    hidden: int = 32
    eta_hidden: int = 16
    xi_hidden: int = 8
    depth: int = 5
    mixing: bool | Mixing = True

    def __post_init__(self) -> None:
        require_positive(stages=self.stages, hidden=self.hidden, depth=self.depth)
        for name, (base, size) in _PARTS.items():
            part = getattr(self, name)
            if isinstance(part, base):
                if getattr(self, size) != getattr(UnrolledConfig, size):
                    raise ValueError(f"{size} sizes the built-in {name}, not yours. Remove it.")
            elif name == "schedule" and isinstance(part, str):
                check_shape(part)
            elif name == "schedule" or part not in (True, False):
                raise ValueError(
                    f"{name} is a {type(part).__name__}. Give a subclass of "
                    f"lbo.learned.{base.__name__}, by its _target_ in a config."
                )


class StageState(NamedTuple):
    """Everything that passes from one stage to the next."""

    stage: int
    iterate: Iterate
    changes: tuple[Tensor, Tensor]
    trace: Any  # The schedule's memory.
    memory: Any  # The mixing's.
    unit: Tensor  # The problem's natural step.
    controls: Controls | None = None


@registry.architectures.register("unrolled")
class UnrolledNetwork(Architecture):
    """Equation (23) of Tian et al., one stage for each call, on a normalised problem.

    A stage adds momentum to Y and U, applies η, relaxes, mixes with earlier stages, and applies
    ξ. All stages share their parts, and differ through the schedule. Untrained, the stages are
    the iterations of `LADMM()` on the normalised problem.

    Parameters
    ----------
    config : UnrolledConfig, optional
        The architecture. By default `UnrolledConfig()`.
    """

    def __init__(self, config: UnrolledConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or UnrolledConfig()
        schedule = config.schedule
        if isinstance(schedule, str):
            schedule = Controller(config.hidden, schedule)
        self.controller, context = schedule, schedule.context
        self.eta = _chosen(config.eta, lambda: SpectralBlock(config.eta_hidden, context))
        self.xi = _chosen(config.xi, lambda: EntrywiseBlock(config.xi_hidden, context))
        mixing = config.mixing if config.depth > 1 else False
        self.mixing = _chosen(mixing, lambda: AndersonMixing(config.depth))
        for block in (self.eta, self.xi):
            if (width := getattr(block, "context", context)) != context:
                raise ValueError(
                    f"{type(block).__name__} reads a context of {width}, but the schedule gives "
                    f"{context}. Set the block's context={context}."
                )
        self.double()

    def start(self, problem: SpectralProblem, start: Pair) -> StageState:
        for part in (self.controller, self.eta, self.xi, self.mixing):
            if part is not None:
                part.check(problem)
        iterate, still = Iterate.at(start), torch.zeros_like(start.matrix)
        trace = self.controller.start(problem, iterate)
        memory = () if self.mixing is None else self.mixing.start()
        unit = problem.per_block(problem.natural_step)
        return StageState(0, iterate, (still, still), trace, memory, unit)

    def forward(self, problem: SpectralProblem, state: StageState) -> StageState:
        old, memory = state.iterate, state.memory
        plan, trace = self.controller(problem, state.trace, state.stage, old, state.changes)
        controls = plan.controls
        ahead = old._replace(
            Y=torch.addcmul(old.Y, per_matrix(controls.primal_momentum), state.changes[0]),
            U=torch.addcmul(old.U, per_matrix(controls.dual_momentum), state.changes[1]),
        )
        X, E, steps = self._spectral(problem, ahead, plan, plan.steps(state.unit))
        if self.xi is not None:
            E, steps = self.xi(problem, old, E, steps, plan.context)
        relaxed, U = ahead.Y + steps.relaxation * E, ahead.U
        if self.mixing is not None:
            point = torch.stack([relaxed, U])
            (relaxed, U), memory = self.mixing(problem, memory, point, E, controls.mixing)
        exact = self.xi is None or type(self.xi).prox is Xi.prox
        update = threshold_step if exact else self.xi.update
        new = update(problem, ahead._replace(X=X, U=U), relaxed, steps)
        new = new._replace(Y=symmetrize(new.Y), U=symmetrize(new.U))
        changes = (new.Y - old.Y, new.U - old.U)
        return StageState(state.stage + 1, new, changes, trace, memory, state.unit, controls)

    def rho(self, state: StageState) -> Tensor | None:
        if state.controls is None:
            return None
        log_gamma = state.controls.log_gamma.double().nan_to_num()
        return log_gamma.clamp(-_MOST_LOG_RHO, _MOST_LOG_RHO).exp() / state.unit

    def parameters_of(self, state: StageState) -> dict[str, Tensor]:
        """The last stage's scalars, with the natural step as the unit."""
        assert state.controls is not None
        steps, controls = state.controls.scalar_steps(), state.controls._asdict()
        sizes = {"alpha": steps.alpha, "beta": steps.beta, "gamma": steps.gamma}
        return sizes | {name: controls[name] for name in controls if not name.startswith("log_")}

    def _spectral(
        self, problem: SpectralProblem, iterate: Iterate, plan: Plan, steps: Steps
    ) -> tuple[Tensor, Tensor, Steps]:
        """η in the plan's units. Its X, its residual and the steps come back in the problem's."""
        eta, units = _EXACT_ETA if self.eta is None else self.eta, plan.units
        if units is None:
            X, E = eta(problem, iterate, steps, plan.context)
            return X, E, steps
        rescaled = iterate._replace(X=iterate.X / units, Y=iterate.Y / units, U=iterate.U * units)
        X, E = eta(problem.replace(S=problem.S * units), rescaled, steps, plan.context)
        weight = units.square()
        steps = replace(steps, beta=steps.beta * weight, gamma=steps.gamma / weight)
        return X * units, E * units, steps


def _chosen(setting: Any, built_in: Any) -> Any:
    """The part that a setting gives: its own, the built-in one for true, and none for false."""
    if isinstance(setting, Part):
        return setting
    return built_in() if setting else None
