"""Any architecture's stages in torch, with a safeguard that carries on from the best of them."""

import copy
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from lbo.learned.architecture import TARGET_SHARE, Architecture, Stage
from lbo.learned.layers import map_tensors
from lbo.linalg.rounding import working_dtype
from lbo.problems import Certificate, Pair, SpectralProblem
from lbo.solvers.base import Solver
from lbo.solvers.splitting import Iterate
from lbo.solvers.splitting.admm import ADMM, ADMMState

_SAFEGUARD = ADMM(adaptive=True)
# The gap has stalled if this many stages pass and it has not fallen by a fifth.
_PATIENCE = 16
_PROGRESS = 0.8
# Below this size float32 saves a stage nothing. Float64 returns at this relative residual.
_SINGLE_FROM = 256
_SINGLE_UNTIL = 2e-5


@dataclass
class StagesState:
    """The stages run on `problem`, which is normalised; `units` lead back to the caller's."""

    problem: SpectralProblem
    units: Pair
    network: Architecture
    working: SpectralProblem  # `problem` in the precision of `stage`.
    stage: Stage
    best: Iterate
    best_gap: float = torch.inf
    best_residual: float = torch.inf
    residual_fell: bool = False
    near_rounding: bool = False  # Of float32.
    improved_at: int = 0
    classical: ADMMState | None = None


@dataclass(frozen=True)
class Stages(Solver[SpectralProblem, StagesState]):
    """If the stages run out, stall or overflow, adaptive ADMM goes on from the last good one."""

    network: Architecture
    single_precision: bool = True
    tol: float = 1e-6
    title: str = "lbo"

    name = "lbo"
    solves = (SpectralProblem,)
    certifies_start = False
    matrices = 42

    def init(self, problem: SpectralProblem, start: Pair) -> StagesState:
        scaled, units = problem.normalized()
        dtype = working_dtype(problem.S, _SINGLE_FROM) if self.single_precision else torch.float64
        working, network = scaled.astype(dtype), self._copy(problem, dtype)
        start = Pair(*((A / unit).to(dtype) for A, unit in zip(start, units, strict=True)))
        stage = network.aim(network.start(working, start), TARGET_SHARE * self.tol)
        return StagesState(scaled, units, network, working, stage, stage.iterate)

    def step(self, problem: SpectralProblem, state: StagesState) -> StagesState:
        if state.classical is None and not self._advance(state):
            rho = state.network.rho(state.stage)
            if rho is None:
                rho = 1 / state.problem.natural_step
            rho = rho.double().reshape(problem.batch_shape)
            iterate = Iterate(*map(Tensor.double, state.best))
            state.classical = ADMMState(iterate, rho, torch.zeros_like(rho))
        if state.classical is not None:
            state.classical = _SAFEGUARD.step(state.problem, state.classical)
        return state

    def candidate(self, problem: SpectralProblem, state: StagesState) -> Pair:
        matrix, dual = (state.classical or state.stage).iterate.pair
        return Pair(matrix.double() * state.units.matrix, dual.double() * state.units.dual)

    def estimate(self, problem: SpectralProblem, state: StagesState) -> float | None:
        """Skip the certificate of a stage that is making progress but cannot be the answer."""
        falling = state.classical is None and state.residual_fell
        if falling and not problem.may_pass(self.candidate(problem, state), self.tol):
            state.best, state.improved_at = state.stage.iterate, state.stage.stage
            return math.inf
        return None

    def review(
        self, problem: SpectralProblem, state: StagesState, certificate: Certificate
    ) -> StagesState:
        if state.classical is not None:
            return state
        gap = float(certificate.gap.max())
        if gap < _PROGRESS * state.best_gap:
            state.best, state.best_gap = state.stage.iterate, gap
            state.improved_at = state.stage.stage
        elif state.best_gap == torch.inf and state.residual_fell:
            # Until a pair is feasible, only the residual can show progress.
            state.improved_at = state.stage.stage
        return state

    def label(self, state: StagesState | None) -> str:
        handed_over = state is not None and state.classical is not None
        return f"{self.title}+{_SAFEGUARD.label(None)}" if handed_over else self.title

    def _copy(self, problem: SpectralProblem, dtype: torch.dtype) -> Architecture:
        return copy.deepcopy(self.network).to(problem.S.device, dtype).eval()

    def _advance(self, state: StagesState) -> bool:
        """Run one stage, unless the safeguard should take over."""
        done = state.stage.stage
        if done >= state.network.config.stages or done - state.improved_at >= _PATIENCE:
            return False
        if state.near_rounding and state.working.S.dtype != torch.float64:
            state.working = state.problem
            state.network = self._copy(state.problem, torch.float64)
            state.stage = map_tensors(_double, state.stage)
        try:
            stage = state.network(state.working, state.stage)
        except torch.linalg.LinAlgError:
            return False
        X, Y, U, _ = stage.iterate
        if not (Y.sum() + U.sum()).isfinite():
            return False
        residuals = state.working.norm(X - Y) / state.working.norm(X)
        state.stage, worst = stage, float(residuals.max())
        state.near_rounding = bool((residuals < _SINGLE_UNTIL).any())
        state.residual_fell = worst < _PROGRESS * state.best_residual
        if state.residual_fell:
            state.best_residual = worst
        return True


class FloorlessStages(Stages):
    """For an architecture that cannot honour a floor."""

    honours_floor = False


def _double(tensor: Tensor) -> Tensor:
    return tensor.double() if tensor.is_floating_point() else tensor
