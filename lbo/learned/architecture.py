"""The contract between a learned solver's network, the runner that solves with it, and training."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from torch import Tensor, nn

from lbo.problems import Pair, SpectralProblem
from lbo.released.networks import NetworkHooks, pair_of
from lbo.solvers.base import Solver

if TYPE_CHECKING:
    from lbo.learned.stages import Stages

# Stages aim this far below the tolerance, so that a near miss still ends the solve.
TARGET_SHARE = 0.5


class State(NamedTuple):
    """What passes from one stage to the next.

    Any other nest of tuples will do if it shows the first three, as fields or as properties.

    Attributes
    ----------
    stage : int
        How many stages have run.
    pair : Pair
        The exactly symmetric primal and dual points that the loss and the certificate score.
    rough_gap : Tensor of shape (...), optional
        A cheap figure that falls to zero with the gap, such as the relative residual ‖X − Y‖/‖X‖.
        Without one, every stage is certified, and only the first may run in float32.
    memory : nest of tuples of tensors, optional
        Whatever else the next stage needs.
    """

    stage: int
    pair: Pair
    rough_gap: Tensor | None = None
    memory: Any = None


@dataclass(frozen=True)
class RunSettings:
    """How the runner treats a network. The defaults suit stages that are steps of ADMM.

    Attributes
    ----------
    patience, progress : int or None, and float
        The stages have stalled once `patience` of them pass and the gap has not fallen below
        `progress` times what it was. With None, stalls are left to the driver.
    judged_by_certificate : bool
        Whether that gap is the certified one, for which the rough gap stands in only where a
        stage has no certificate. If not, it is always the rough gap.
    single_from, single_until : int and float
        Stages run in float32 from so many variables on, until the rough gap is below this. The
        default is a few hundred roundings of float32, for a relative residual.
    restarts_in_double : bool
        Whether float64 begins with a new `start` at the latest pair, which is then also tried
        after a stall in float32. If not, the state is converted.
    batched : bool
        Whether a batch is solved at once, or one problem after another.
    safeguard : Solver, optional
        What carries on from the best certified answer if the stages run out, stall or overflow.
        By default adaptive ADMM resumes from the last stage that made progress.
    """

    patience: int | None = 16
    progress: float = 0.8
    judged_by_certificate: bool = True
    single_from: int = 256
    single_until: float = 2e-5
    restarts_in_double: bool = False
    batched: bool = True
    safeguard: Solver[Any, Any] | None = None


class Architecture(NetworkHooks, nn.Module, ABC):
    """An unrolled solver: each call is one stage, on a normalised problem or a batch of them.

    A network needs `config`, `start` and `forward`. All else is optional.

    Attributes
    ----------
    config : dataclass
        The settings from which it is rebuilt. `config.stages` is how many stages may run.
    run_settings : RunSettings
        The stall rule, the use of float32 and the safeguard. An instance may set its own.
    honours_floor : bool
        If not, it solves without the floor, and ADMM carries on if the floor turns out to bind.
    default_loss : str
        The choice of `loss=` with which it trains unless another is named.
    shipped_as : str
        `init=shipped` fine-tunes the file `<kind of problem>_<shipped_as>.safetensors`.
    """

    config: Any
    run_settings: RunSettings = RunSettings()
    honours_floor: ClassVar[bool] = True
    default_loss: ClassVar[str] = "log_gap"
    shipped_as: ClassVar[str] = "solver"

    @abstractmethod
    def start(self, problem: SpectralProblem, start: Pair) -> Any:
        """The `State` before the first stage."""

    @abstractmethod
    def forward(self, problem: SpectralProblem, state: Any) -> Any:
        """The `State` after one more stage."""

    def aim(self, state: Any, target: float) -> Any:
        """The first state, told the gap to reach. Most networks work alike for every gap."""
        return state

    def parameters_of(self, state: Any) -> dict[str, Tensor]:
        """The scalars that the last stage chose, for `lbo.learned.schedule` and the dashboards."""
        return {}

    def rho(self, state: Any) -> Tensor | None:
        """The ρ with which the default safeguard resumes, if the stages have one."""
        return None

    def may_pass(self, problem: SpectralProblem, state: Any, tol: float, failures: int) -> bool:
        """False skips this stage's certificate. `failures` counts the times that True was wrong."""
        return problem.may_pass(Pair(*map(Tensor.double, pair_of(state))), tol)

    def compiled(self, problem: SpectralProblem) -> "type[Stages] | None":
        """A faster way to take the same stages on this problem without gradients, if any.

        Torch is the definition, so this must be None unless the network `consists_of` exactly the
        classes for which that code was written.
        """
        return None

    def consists_of(self, *classes: type[nn.Module]) -> bool:
        """Whether it and all its blocks are of these classes: no subclass, patch or hook."""
        return all(
            type(module) in classes
            and not (module._forward_hooks or module._forward_pre_hooks)
            and not any(map(callable, vars(module).values()))
            for module in self.modules()
        )
