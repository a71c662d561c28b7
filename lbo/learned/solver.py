"""The unrolled network as a solver, with its safeguard."""

import copy
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import torch
from torch import Tensor

from lbo.learned import storage
from lbo.learned.layers import rms
from lbo.learned.nested import map_tensors
from lbo.learned.unrolled.network import StageState, UnrolledNetwork
from lbo.problems import Certificate, Pair, SpectralProblem
from lbo.solvers.base import Solver
from lbo.solvers.splitting.admm import ADMM, ADMMState
from lbo.solvers.splitting.step import Iterate

_SAFEGUARD = ADMM(adaptive=True)
# The gap has stalled if this many stages pass and it has not fallen by a fifth.
_PATIENCE = 16
_PROGRESS = 0.8
# Below this size float32 saves nothing. Above it, float64 returns at this relative residual.
_SINGLE_FROM = 256
_SINGLE_UNTIL = 2e-5


@dataclass
class LBOState:
    """The stages run on `problem`, which is normalised; `units` lead back to the caller's."""

    problem: SpectralProblem
    units: Pair
    network: UnrolledNetwork
    working: SpectralProblem  # `problem` in the precision of `stage`.
    stage: StageState
    best: Iterate
    best_gap: float = torch.inf
    best_residual: float = torch.inf
    residual_fell: bool = False
    near_rounding: bool = False  # Of float32.
    improved_at: int = 0
    classical: ADMMState | None = None


@dataclass(frozen=True)
class LBO(Solver[SpectralProblem, LBOState]):
    """Learned stages of LADMM. If they run out, stall or overflow, adaptive ADMM carries on.

    The hand-over starts from the last stage that made progress, so any weights converge.

    Parameters
    ----------
    weights : path or UnrolledNetwork, optional
        A .safetensors or .ckpt file from `lbo train`. By default the shipped weights.
    single_precision : bool
        Run the early stages of large problems in float32. Certificates are always in float64.
    tol : float
        The gap that decides when to certify. `lbo.solve` replaces it with its own.
    """

    weights: str | Path | UnrolledNetwork | None = None
    single_precision: bool = True
    tol: float = 1e-6

    name = "lbo"
    solves = (SpectralProblem,)
    certifies_start = False
    matrices = 42

    def __post_init__(self) -> None:
        if isinstance(self.weights, str | Path):
            object.__setattr__(self, "weights", storage.load(self.weights, "solver").network)

    def aim(self, tol: float) -> Self:
        return replace(self, tol=tol)

    def init(self, problem: SpectralProblem, start: Pair) -> LBOState:
        scaled, units = problem.normalized()
        single = self.single_precision and problem.p >= _SINGLE_FROM
        dtype = torch.float32 if single else torch.float64
        working, network = scaled.astype(dtype), self._network(problem, dtype)
        start = Pair(*((A / unit).to(dtype) for A, unit in zip(start, units, strict=True)))
        stage = network.start(working, start)
        return LBOState(scaled, units, network, working, stage, stage.iterate)

    def step(self, problem: SpectralProblem, state: LBOState) -> LBOState:
        if state.classical is None and not self._advance(state):
            rho = state.stage.trace.log_gamma.double().nan_to_num().clamp(-6, 6).exp()
            iterate = map_tensors(Tensor.double, state.best)
            state.classical = ADMMState(iterate, rho, torch.zeros_like(rho))
        if state.classical is not None:
            state.classical = _SAFEGUARD.step(state.problem, state.classical)
        return state

    def candidate(self, problem: SpectralProblem, state: LBOState) -> Pair:
        matrix, dual = (state.classical or state.stage).iterate.pair
        return Pair(matrix.double() * state.units.matrix, dual.double() * state.units.dual)

    def estimate(self, problem: SpectralProblem, state: LBOState) -> float | None:
        """Skip the certificate of a stage that is making progress but cannot be the answer."""
        falling = state.classical is None and state.residual_fell
        if falling and not problem.may_pass(self.candidate(problem, state), self.tol):
            state.best, state.improved_at = state.stage.iterate, state.stage.stage
            return math.inf
        return None

    def review(
        self, problem: SpectralProblem, state: LBOState, certificate: Certificate
    ) -> LBOState:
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

    def label(self, state: LBOState | None) -> str:
        handed_over = state is not None and state.classical is not None
        return f"{self.name}+{_SAFEGUARD.label(None)}" if handed_over else self.name

    def _network(self, problem: SpectralProblem, dtype: torch.dtype) -> UnrolledNetwork:
        network = self.weights or storage.shipped(problem.kind, "solver")
        assert isinstance(network, UnrolledNetwork)
        return copy.deepcopy(network).to(problem.S.device, dtype)

    def _advance(self, state: LBOState) -> bool:
        """Run one stage, unless the safeguard should take over."""
        done = state.stage.stage
        if done >= state.network.config.stages or done - state.improved_at >= _PATIENCE:
            return False
        if state.near_rounding and state.working.S.dtype != torch.float64:
            state.working = state.problem
            state.network = self._network(state.problem, torch.float64)
            state.stage = map_tensors(Tensor.double, state.stage)
        try:
            stage = state.network(state.working, state.stage)
        except torch.linalg.LinAlgError:
            return False
        if not (stage.iterate.Y.sum() + stage.iterate.U.sum()).isfinite():
            return False
        X, Y, _, _ = stage.iterate
        residuals = rms(X - Y) / rms(X)
        state.stage, worst = stage, float(residuals.max())
        state.near_rounding = bool((residuals < _SINGLE_UNTIL).any())
        state.residual_fell = worst < _PROGRESS * state.best_residual
        if state.residual_fell:
            state.best_residual = worst
        return True
