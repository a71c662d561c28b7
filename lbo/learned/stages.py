"""One solve's stages as the runner sees them, and the way that any network takes them in torch."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from lbo.learned.architecture import TARGET_SHARE, Architecture
from lbo.learned.layers import map_tensors
from lbo.linalg.rounding import working_dtype
from lbo.problems import Pair, SpectralProblem
from lbo.problems.prediction import Guess
from lbo.released.networks import iterate_of, pair_of, rough_gap_of
from lbo.solvers.base import Solver
from lbo.solvers.splitting import Iterate
from lbo.solvers.splitting.admm import ADMM, ADMMState


class Stages(ABC):
    """A network at work on one problem, which it gets in the caller's units.

    Attributes
    ----------
    batched, uses_scipy, matrices
        As for a `Solver`.
    single : bool
        Whether the stages now run in float32. The constructor's argument allows that.
    rough_gap : float
        That of the last stage; for a batch, the worst.
    """

    batched: ClassVar[bool]
    uses_scipy: ClassVar[bool]
    matrices: ClassVar[int]
    single: bool
    rough_gap: float = math.inf

    def __init__(
        self, network: Any, problem: SpectralProblem, start: Pair, tol: float, single: bool
    ) -> None:
        self.network, self.problem, self.tol, self.single = network, problem, tol, single

    @abstractmethod
    def advance(self) -> bool:
        """Take one stage. False if it failed or cannot help; `pair` must still give an answer."""

    @abstractmethod
    def pair(self) -> Pair:
        """The latest answer, in float64 and in the caller's units."""

    @abstractmethod
    def estimate(self) -> float | None:
        """As `Solver.estimate`: None asks for a certificate, and infinity skips it."""

    @abstractmethod
    def needs_double(self, waited: int) -> bool:
        """Whether float32 has done what it can, `waited` stages after the last progress."""

    @abstractmethod
    def to_double(self) -> None:
        """Go on in float64."""

    def note_progress(self) -> None:  # noqa: B027
        """The last stage is the best so far."""

    def safeguard(self) -> Solver[Any, Any]:
        """The solver that carries on after these stages."""
        return self.network.run_settings.safeguard or _ADAPTIVE_ADMM


class TorchStages(Stages):
    """Calls the network itself, on the normalised problem and on the problem's device."""

    batched = True
    uses_scipy = False
    matrices = 42
    state: Any

    def __init__(
        self, network: Architecture, problem: SpectralProblem, start: Pair, tol: float, single: bool
    ) -> None:
        dtype = working_dtype(problem.S, large=0) if single else torch.float64
        super().__init__(network, problem, start, tol, dtype == torch.float32)
        self.settings = network.run_settings
        self.scaled, self.units = problem.normalized()
        self.least_rough_gap = math.inf  # Within the batch.
        self._set_precision(dtype)
        scaled_start = (A / unit for A, unit in zip(start, self.units, strict=True))
        self._start_at(Pair(*(A.to(dtype) for A in scaled_start)))
        self.note_progress()

    def advance(self) -> bool:
        try:
            state = self.working_network(self.working, self.state)
        except torch.linalg.LinAlgError:
            return False
        rough_gaps = rough_gap_of(self.working, state)
        if rough_gaps is None:
            # Without a rough gap nothing tells when rounding sets in, so leave float32 at once.
            self.least_rough_gap = 0.0
        else:
            least, worst = map(float, torch.aminmax(rough_gaps))
            if not math.isfinite(worst):
                return False
            self.least_rough_gap, self.rough_gap = least, worst
        self.state = state
        return True

    def pair(self) -> Pair:
        return _in_units(pair_of(self.state), self.units)

    def estimate(self) -> float | None:
        if self.problem.residual_predicts_gap:
            return self.rough_gap**2
        if not self.network.may_pass(self.scaled, self.state, self.tol, self.failures):
            return math.inf
        self.failures += 1  # Counted in advance: a certificate that passes ends the solve.
        return None

    def needs_double(self, waited: int) -> bool:
        return self.least_rough_gap < self.settings.single_until

    def to_double(self) -> None:
        self.single = False
        self._set_precision(torch.float64)
        if self.settings.restarts_in_double:
            self._start_at(Guess(*map(Tensor.double, pair_of(self.state))))
        else:
            self.state = map_tensors(_double, self.state)

    def note_progress(self) -> None:
        if self.settings.safeguard is None:
            self.best = iterate_of(self.state)

    def safeguard(self) -> Solver[Any, Any]:
        return self.settings.safeguard or ResumedADMM(self.best, self.network.rho(self.state))

    def _set_precision(self, dtype: torch.dtype) -> None:
        self.working = self.scaled.astype(dtype)
        self.working_network = copy.deepcopy(self.network).to(self.scaled.S.device, dtype).eval()

    def _start_at(self, start: Pair) -> None:
        network = self.working_network
        self.state = network.aim(network.start(self.working, start), TARGET_SHARE * self.tol)
        self.failures = 0


_ADAPTIVE_ADMM = ADMM(adaptive=True)


@dataclass
class ResumedState:
    """ADMM runs on `scaled`, the normalised problem; `units` lead back to the caller's."""

    scaled: SpectralProblem
    units: Pair
    admm: ADMMState


@dataclass(frozen=True, eq=False)
class ResumedADMM(Solver[SpectralProblem, ResumedState]):
    """Adaptive ADMM that goes on from a stage's iterate and ρ, in place of the given start."""

    iterate: Iterate
    rho: Tensor | None

    name = _ADAPTIVE_ADMM.label(None)
    solves = (SpectralProblem,)

    def init(self, problem: SpectralProblem, start: Pair) -> ResumedState:
        scaled, units = problem.normalized()
        rho = 1 / scaled.natural_step if self.rho is None else self.rho
        rho = rho.double().reshape(problem.batch_shape)
        iterate = Iterate(*map(Tensor.double, self.iterate))
        return ResumedState(scaled, units, ADMMState(iterate, rho, torch.zeros_like(rho)))

    def step(self, problem: SpectralProblem, state: ResumedState) -> ResumedState:
        state.admm = _ADAPTIVE_ADMM.step(state.scaled, state.admm)
        return state

    def candidate(self, problem: SpectralProblem, state: ResumedState) -> Pair:
        return _in_units(state.admm.iterate.pair, state.units)


def _in_units(pair: Pair, units: Pair) -> Pair:
    return Pair(*(A.double() * unit for A, unit in zip(pair, units, strict=True)))


def _double(tensor: Tensor) -> Tensor:
    return tensor.double() if tensor.is_floating_point() else tensor
