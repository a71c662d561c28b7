"""What a learned solver's network offers to training and to `LBO`."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

from torch import Tensor, nn

from lbo.problems import Pair, SpectralProblem
from lbo.solvers.base import Solver
from lbo.solvers.splitting import Iterate

# Stages aim this far below the tolerance, so that a near miss still ends the solve.
TARGET_SHARE = 0.5


class Stage(Protocol):
    """What passes from one stage to the next: a nest of tuples that holds at least these."""

    @property
    def stage(self) -> int:
        """How many stages have run."""

    @property
    def iterate(self) -> Iterate:
        """The split X = Y. Its `pair` is what the loss and the certificate score."""


class Architecture(nn.Module, ABC):
    """An unrolled solver: each call is one stage, on a normalised problem or a batch of them.

    Attributes
    ----------
    config : dataclass
        The settings from which it is rebuilt. `config.stages` is how many stages may run.
    honours_floor : bool
        If not, it solves without the floor, and ADMM carries on if the floor turns out to bind.
    """

    config: Any
    honours_floor: ClassVar[bool] = True

    @abstractmethod
    def start(self, problem: SpectralProblem, start: Pair) -> Stage:
        """The state before the first stage."""

    @abstractmethod
    def forward(self, problem: SpectralProblem, state: Any) -> Stage:
        """One stage."""

    def aim(self, state: Any, target: float) -> Any:
        """The first state, told the gap to reach. Most networks work alike for every gap."""
        return state

    def rho(self, state: Any) -> Tensor | None:
        """The ρ from which the safeguard's ADMM should carry on, if the stages have one."""
        return None

    def solver(self, problem: SpectralProblem) -> Solver[Any, Any] | None:
        """A faster way to take the same stages on this problem without gradients, if any.

        It gets the problem in the caller's units. If it stalls, `LBO`'s safeguard carries on.
        """
        return None
