"""The secant stages as a solver: in float32 at first, and certified only when they may pass."""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch

from lbo import linalg as la
from lbo.learned.architecture import Architecture
from lbo.learned.headway import Headway
from lbo.linalg.rounding import working_dtype
from lbo.problems import JointProblem, LatentProblem, Pair, SpectralProblem
from lbo.solvers.base import Solver, Stalled
from lbo.solvers.budget import Budget

# Below this size float32 saves a stage nothing. It gives way to float64 at this rough gap.
_SINGLE_FROM, _SINGLE_UNTIL = 64, 1e-10
# The stages have stalled if so many pass and the rough gap has not halved. By then ADMM, whose
# iteration costs about three stages, is the better bet.
_PATIENCE = 24
# The true gap is rarely below this share of the rough one.
_ROUGH_SHARE = 0.25
# A failed certificate costs several stages, so each makes the next wait for a lower estimate.
_CAUTION = 1.2
# Below this gap every stage is certified, so that the driver sees where rounding ends the descent.
_NEAR_ROUNDING = 1e-15


@dataclass
class Progress:
    """A solve. The stages run on `working`, which is `problem`, normalised, in their precision."""

    problem: SpectralProblem
    units: Pair
    working: SpectralProblem
    network: Architecture
    stage: Any
    rough_gap: float = math.inf
    headway: Headway = field(default_factory=Headway)
    caution: float = 1.0


@dataclass(frozen=True, eq=False)
class SecantStages(Solver[SpectralProblem, Progress]):
    """Runs a `SecantNetwork` without gradients. If it stalls, `LBO`'s safeguard carries on."""

    network: Architecture
    tol: float = 1e-6

    name = "lbo"
    solves = (JointProblem, LatentProblem)
    batched = False
    certifies_start = False
    matrices = 40

    def prepare(self, problem: SpectralProblem, budget: Budget) -> Self:
        return replace(self, tol=budget.tol)

    def init(self, problem: SpectralProblem, start: Pair) -> Progress:
        scaled, units = problem.normalized()
        start = Pair(start.matrix / units.matrix, start.dual / units.dual)
        return self._begin(scaled, units, start, working_dtype(problem.S, _SINGLE_FROM))

    def step(self, problem: SpectralProblem, state: Progress) -> Progress:
        stuck = state.headway.waited >= _PATIENCE or not state.stage.point.cost.isfinite()
        if state.working.S.dtype != torch.float64 and (stuck or state.rough_gap < _SINGLE_UNTIL):
            state = self._begin(state.problem, state.units, _pair(state), torch.float64)
        elif stuck:
            raise Stalled
        state.stage = stage = state.network(state.working, state.stage)
        size = stage.gradient.numel() / problem.p
        state.rough_gap = float((stage.gradient.square() * stage.frame.steps).sum()) / (2 * size)
        state.headway.note(state.rough_gap)
        return state

    def estimate(self, problem: SpectralProblem, state: Progress) -> float | None:
        """None if the certificate is likely to pass, and otherwise infinite."""
        if state.rough_gap < _NEAR_ROUNDING:
            return None
        if _ROUGH_SHARE * state.rough_gap > self.tol:
            return math.inf
        E = state.stage.form.error(state.stage.point, state.stage.gradient)
        if state.caution * float(la.inner(E, E.mT).mean()) / (2 * problem.p) > self.tol:
            return math.inf
        state.caution *= _CAUTION
        return None

    def candidate(self, problem: SpectralProblem, state: Progress) -> Pair:
        matrix, dual = _pair(state)
        return Pair(matrix * state.units.matrix, dual * state.units.dual)

    def _begin(
        self, scaled: SpectralProblem, units: Pair, start: Pair, dtype: torch.dtype
    ) -> Progress:
        working = scaled.astype(dtype)
        network = copy.deepcopy(self.network).to(scaled.S.device, dtype).eval()
        stage = network.start(working, Pair(start.matrix.to(dtype), start.dual.to(dtype)))
        return Progress(scaled, units, working, network, stage)


def _pair(state: Progress) -> Pair:
    pair = state.stage.form.pair(state.stage.point, state.stage.partner)
    return Pair(*(la.symmetrize(A).double() for A in pair))
