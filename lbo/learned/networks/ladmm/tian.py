"""The network of Tian et al.: K stages, each with its own α, β, γ, η and ξ."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from torch import Tensor, nn

from lbo import registry
from lbo.learned.architecture import RunSettings
from lbo.learned.networks.ladmm.mixing import AndersonMixing
from lbo.learned.networks.ladmm.parts import (
    Eta,
    Part,
    Schedule,
    Xi,
    require_context,
    require_part,
)
from lbo.learned.networks.ladmm.prox_blocks import NeuralEta, NeuralXi
from lbo.learned.networks.ladmm.residual_blocks import ResidualEta, ResidualXi
from lbo.learned.networks.ladmm.schedules import Shape, check_schedule
from lbo.learned.networks.ladmm.stage import LADMMNetwork, Parts, StageState
from lbo.learned.networks.ladmm.table import FeedbackTable, Table
from lbo.problems.validation import require_positive
from lbo.solvers import AndersonADMM

_BLOCKS = {"residual": (ResidualEta, ResidualXi), "prox": (NeuralEta, NeuralXi)}
_SAFEGUARDS = {
    "anderson_admm": RunSettings(safeguard=AndersonADMM()),
    "adaptive_admm": RunSettings(),
}


@dataclass(frozen=True)
class TianConfig:
    """The architecture. With a scalar schedule, nothing in it depends on p.

    Attributes
    ----------
    stages : int
        K. No two stages share a parameter.
    schedule : {"scalar", "diagonal", "entrywise"} or Schedule
        Whether each of α, β and γ is one value, has a factor dᵢdⱼ, or has one for each entry; or
        a schedule of your own in place of the table of steps.
    variables : int, optional
        p, which the diagonal and entrywise schedules need. They then serve only that size.
    eta, xi : bool, Eta or Xi
        Whether each block is neural or exact, or a block of which each stage gets a copy.
    blocks : {"residual", "prox"}
        What the neural blocks act on. With "prox" the stage is the paper's to the letter, in
        which the blocks and an entrywise α move the optimum.
    feedback : bool
        Whether a stage's steps respond to the residuals, or are the same for every problem.
    accelerated : bool
        Whether a stage also learns a relaxation, two momenta and a share of Anderson mixing.
    safeguard : {"anderson_admm", "adaptive_admm"}
        What carries on after the last stage.
    """

    stages: int = 20
    schedule: Shape | Schedule = "scalar"
    variables: int | None = None
    eta: bool | Eta = True
    xi: bool | Xi = True
    blocks: Literal["residual", "prox"] = "residual"
    feedback: bool = True
    accelerated: bool = True
    safeguard: Literal["anderson_admm", "adaptive_admm"] = "anderson_admm"

    def __post_init__(self) -> None:
        require_positive(stages=self.stages)
        check_schedule(self.schedule)
        require_part("eta", self.eta, Eta)
        require_part("xi", self.xi, Xi)
        for name, known in (("blocks", _BLOCKS), ("safeguard", _SAFEGUARDS)):
            if (value := getattr(self, name)) not in known:
                raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(known)}.")
        for name in ("variables", "feedback", "accelerated"):
            changed = getattr(self, name) != getattr(TianConfig, name)
            if changed and isinstance(self.schedule, Schedule):
                raise ValueError(f"{name} sets the built-in schedule, not yours. Remove it.")


@registry.architectures.register("tian")
class TianNetwork(LADMMNetwork):
    """K untied stages of `LADMMNetwork`. After the last, a solve goes on with the safeguard.

    Parameters
    ----------
    config : TianConfig, optional
        The architecture. By default `TianConfig()`.
    """

    default_loss = "log_gap_k2"
    shipped_as = "tian"

    def __init__(self, config: TianConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or TianConfig()
        self.run_settings = _SAFEGUARDS[config.safeguard]
        self.alpha_shapes_multiplier = config.blocks == "prox"
        neural_eta, neural_xi = _BLOCKS[config.blocks]
        self.table = _schedule(config)
        self.etas = _untied(config.eta, neural_eta, Eta, config.stages)
        self.xis = _untied(config.xi, neural_xi, Xi, config.stages)
        self.mixing = AndersonMixing() if config.accelerated else None
        require_context(self.table, self.parts(0).eta, self.parts(0).xi)
        self.double()

    def parts(self, stage: int) -> Parts:
        eta, xi = self.etas[stage], self.xis[stage]
        assert isinstance(eta, Eta)
        assert isinstance(xi, Xi)
        return Parts(self.table, eta, xi, self.mixing)

    def parameters_of(self, state: StageState) -> dict[str, Tensor]:
        """The last stage's scalars, without those that it does not learn."""
        scalars = super().parameters_of(state)
        if self.config.accelerated:
            return scalars
        return {name: scalars[name] for name in ("alpha", "beta", "gamma")}


def _schedule(config: TianConfig) -> Schedule:
    """The user's own, or a table with a context for the blocks that read one."""
    if isinstance(config.schedule, Schedule):
        return config.schedule
    widths = [block.context or 0 for block in (config.eta, config.xi) if isinstance(block, Part)]
    table, context = FeedbackTable if config.feedback else Table, max(widths, default=0)
    return table(config.stages, config.schedule, config.variables, context, config.accelerated)


def _untied(
    setting: bool | Part, neural: Callable[[], Part], exact: Callable[[], Part], stages: int
) -> nn.ModuleList:
    if isinstance(setting, Part):
        return nn.ModuleList(copy.deepcopy(setting) for _ in range(stages))
    return nn.ModuleList((neural if setting else exact)() for _ in range(stages))
