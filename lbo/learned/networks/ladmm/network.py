"""The network whose stages share their parts, and differ through a recurrent controller."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from lbo import registry
from lbo.learned.networks.ladmm.blocks import EntrywiseBlock, SpectralBlock
from lbo.learned.networks.ladmm.mixing import AndersonMixing
from lbo.learned.networks.ladmm.parts import (
    Eta,
    Mixing,
    Part,
    Schedule,
    Xi,
    require_context,
    require_part,
)
from lbo.learned.networks.ladmm.schedules import Controller, Shape, check_schedule
from lbo.learned.networks.ladmm.stage import LADMMNetwork, Parts, StageState
from lbo.problems.validation import require_positive

# The safeguard's ρ starts within e^±6 of the natural one, since adaptive ADMM only doubles it.
_MOST_LOG_RHO = 6.0
_EXACT_ETA, _EXACT_XI = Eta(), Xi()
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
        check_schedule(self.schedule)
        for name, (base, size) in _PARTS.items():
            part = getattr(self, name)
            if name != "schedule":
                require_part(name, part, base)
            if isinstance(part, base) and getattr(self, size) != getattr(UnrolledConfig, size):
                raise ValueError(f"{size} sizes the built-in {name}, not yours. Remove it.")


@registry.architectures.register("unrolled")
class UnrolledNetwork(LADMMNetwork):
    """The paper's stage with one set of weights for all stages, so that any number of them can run.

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
        require_context(schedule, self.eta, self.xi)
        self.run_settings = self.parts(0).eta.run_settings
        self.double()

    def parts(self, stage: int) -> Parts:
        eta = _EXACT_ETA if self.eta is None else self.eta
        xi = _EXACT_XI if self.xi is None else self.xi
        return Parts(self.controller, eta, xi, self.mixing)

    def rho(self, state: StageState) -> Tensor | None:
        if state.controls is None:
            return None
        log_gamma = state.controls.log_gamma.double().nan_to_num()
        # Blocks that have steps of their own resume with their mean.
        log_gamma = log_gamma.reshape(*state.unit.shape, -1).mean(-1)
        return log_gamma.clamp(-_MOST_LOG_RHO, _MOST_LOG_RHO).exp() / state.unit


def _chosen(setting: Any, built_in: Any) -> Any:
    """The part that a setting gives: its own, the built-in one for true, and none for false."""
    if isinstance(setting, Part):
        return setting
    return built_in() if setting else None
