"""The metric network's stages as a solver for the CPU."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import torch
from numpy import ndarray

from lbo.learned.headway import Headway
from lbo.learned.metric import passes
from lbo.learned.metric.ascent import Ascent, Blocks
from lbo.learned.metric.point import starting_duals
from lbo.learned.metric.settings import MetricConfig
from lbo.linalg.compiled import as_array
from lbo.problems import Pair, PrecisionProblem
from lbo.problems.prediction import Guess
from lbo.solvers.base import Solver, Stalled
from lbo.solvers.budget import Budget

# Below this size a stage's time is all overhead, and float32 saves nothing.
_SINGLE_FROM = 64
# Rounding alone leaves a rough gap of up to (ε·tr X)²/p, and often far less. So float32 gives way
# when the gap is within this multiple of that, and has not halved for this many stages.
_NOISE_MARGIN, _NOISY_PATIENCE = 3.0, 3
# So many rejections in a row have shortened the step 1500 times: the direction is of no use.
_MOST_REJECTIONS = 8
# The stages have stalled if so many pass and the rough gap has not halved.
_PATIENCE = 60
# On development cases the true gap is 0.6 to 1.1 times the modelled one.
_FIRST_CAUTION = 1.1
# The modelled gap over the rough one is at least 1, and seldom falls below this share of its last.
_RATIO_KEPT = 0.2
# A failed certificate costs about three stages, so each makes the next wait for a lower estimate.
_CAUTION = 1.5
# Below this gap every stage is certified, so that the driver sees where rounding ends the descent.
_NEAR_ROUNDING = 1e-14


@dataclass
class Progress:
    """A solve: the caller's arrays, the stages, and what decides when they end."""

    S: ndarray
    W: ndarray
    units: ndarray
    start: Pair | None = None  # Kept only if no stage can run from it.
    ascent: Ascent | None = None
    headway: Headway = field(default_factory=Headway)
    caution: float = _FIRST_CAUTION
    least_ratio: float = 1.0


@dataclass(frozen=True, eq=False)
class CompiledStages(Solver[PrecisionProblem, Progress]):
    """The stages of a `MetricNetwork` through SciPy's LAPACK and fused passes on one triangle.

    They run in float32 until its rounding shows, and then start again in float64 from there.
    """

    config: MetricConfig
    blocks: Blocks
    tol: float = 1e-6

    name = "lbo"
    solves = (PrecisionProblem,)
    batched = False
    honours_floor = False
    certifies_start = False
    uses_scipy = True
    matrices = 12

    def prepare(self, problem: PrecisionProblem, budget: Budget) -> Self:
        return replace(self, tol=budget.tol)

    def init(self, problem: PrecisionProblem, start: Pair) -> Progress:
        units = problem.variances.rsqrt()
        state = Progress(as_array(problem.S), as_array(problem.weights), as_array(units))
        self._begin(problem, state, start, single=problem.p >= _SINGLE_FROM)
        return state

    def step(self, problem: PrecisionProblem, state: Progress) -> Progress:
        if state.ascent is not None and state.ascent.dtype == np.float32 and _blurred(state):
            self._begin(problem, state, Guess(*self.candidate(problem, state)), single=False)
        if state.ascent is None or _stuck(state):
            raise Stalled
        with np.errstate(all="ignore"):  # A step that overflows is rejected like any other.
            state.ascent.advance()
        state.headway.note(state.ascent.rough_gap)
        return state

    def estimate(self, problem: PrecisionProblem, state: Progress) -> float | None:
        """None if the certificate is likely to pass, and otherwise infinite."""
        assert state.ascent is not None
        rough = state.ascent.rough_gap
        if rough < _NEAR_ROUNDING:
            return None
        if state.ascent.rejections or not state.least_ratio * rough <= self.tol:
            return math.inf
        modelled = state.ascent.modelled_gap()
        state.least_ratio = max(_RATIO_KEPT * modelled / rough, 1.0)
        if state.caution * modelled > self.tol:
            return math.inf
        state.caution *= _CAUTION
        return None

    def candidate(self, problem: PrecisionProblem, state: Progress) -> Pair:
        if state.ascent is None:
            assert state.start is not None
            return state.start
        X, U = np.empty(state.S.shape), np.empty(state.S.shape)
        passes.unload(state.ascent.packed, state.W, state.units, X, U)
        return Pair(torch.from_numpy(X), torch.from_numpy(U))

    def _begin(self, problem: PrecisionProblem, state: Progress, start: Pair, single: bool) -> None:
        """`Point.first`. Only if none of its points is definite in float32 is float64 tried."""
        state.start, state.headway = None, Headway()
        for dtype in (np.float32, np.float64) if single else (np.float64,):
            state.ascent = None  # Its memory goes before the next one's comes.
            state.ascent = Ascent(problem.p, self.config.rank_for(problem.p), self.blocks, dtype)
            for U in starting_duals(problem, start):
                with np.errstate(all="ignore"):
                    if state.ascent.begin(state.S, state.W, as_array(U), state.units):
                        return
        state.start, state.ascent = start, None


def _stuck(state: Progress) -> bool:
    assert state.ascent is not None
    broken = not (math.isfinite(state.ascent.rough_gap) and 0 < state.ascent.scale < math.inf)
    rejected = state.ascent.rejections >= _MOST_REJECTIONS
    return broken or rejected or state.headway.waited >= _PATIENCE


def _blurred(state: Progress) -> bool:
    """Whether rounding may be what holds the stages back."""
    assert state.ascent is not None
    noise = state.ascent.rounding**2 / state.ascent.p
    noisy = state.ascent.rough_gap < _NOISE_MARGIN * noise
    return (noisy and state.headway.waited >= _NOISY_PATIENCE) or _stuck(state)
