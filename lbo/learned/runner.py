"""The one solver that runs every network: its precision, its stalls and its safeguard."""

import math
from dataclasses import dataclass, field, replace

from lbo.learned.architecture import Architecture
from lbo.learned.stages import Stages, TorchStages
from lbo.problems import Certificate, Pair, SpectralProblem
from lbo.solvers import AndersonADMM
from lbo.solvers.base import Solver, Stalled
from lbo.solvers.budget import Budget
from lbo.solvers.driver import Run
from lbo.solvers.running import AnySolver, Guarded, Safeguard

# A rough gap may fall while the true one does not. So stages that it judges also give way if
# their certificates, which are rare, have not halved in this many stages.
CERTIFIED_PATIENCE = 60


@dataclass
class Milestone:
    """The value of a gap when it last fell by a given factor."""

    value: float = math.inf

    def passed_by(self, gap: float, factor: float) -> bool:
        """Whether `gap` is below `factor` times the milestone, which it then replaces."""
        passed = gap < factor * self.value
        if passed:
            self.value = gap
        return passed


@dataclass
class RunnerState:
    """`waited` counts the stages since the last one that made progress."""

    stages: Stages
    n_stages: int = 0
    waited: int = 0
    rough: Milestone = field(default_factory=Milestone)
    certified: Milestone = field(default_factory=Milestone)
    rough_gap_fell: bool = False  # In the last stage.

    def note_progress(self) -> None:
        self.waited = 0
        self.stages.note_progress()


@dataclass(frozen=True, eq=False)
class Runner(Solver[SpectralProblem, RunnerState]):
    """Takes a network's stages as its `run_settings` say, and raises `Stalled` when they end.

    Parameters
    ----------
    network : Architecture
    backend : type of Stages
        What takes the stages: torch, or what the network's `compiled` returned.
    single_precision : bool
        Whether the early stages of a large problem may run in float32.
    tol : float
        The gap that decides when to certify.
    """

    network: Architecture
    backend: type[Stages] = TorchStages
    single_precision: bool = True
    tol: float = 1e-6

    name = "lbo"
    solves = (SpectralProblem,)
    certifies_start = False

    def __post_init__(self) -> None:
        # Other solvers set these in their class. Here they depend on the network and the backend.
        vars(self).update(
            batched=self.backend.batched and self.network.run_settings.batched,
            honours_floor=self.network.honours_floor,
            uses_scipy=self.backend.uses_scipy,
            matrices=self.backend.matrices,
        )

    def prepare(self, problem: SpectralProblem, budget: Budget) -> Guarded:
        single_precision = self.single_precision and not budget.traces
        runner = replace(self, tol=budget.tol, single_precision=single_precision)
        settings = self.network.run_settings
        patience = budget.patience if settings.judged_by_certificate else CERTIFIED_PATIENCE
        safeguard = Safeguard(_safeguard_after, self.network.config.stages, patience)
        return Guarded(runner, safeguard, count_stages=_count_stages)

    def init(self, problem: SpectralProblem, start: Pair) -> RunnerState:
        single = self.single_precision and problem.p >= self.network.run_settings.single_from
        return RunnerState(self.backend(self.network, problem, start, self.tol, single))

    def step(self, problem: SpectralProblem, state: RunnerState) -> RunnerState:
        if state.stages.single and state.stages.needs_double(state.waited):
            self._to_double(state)
        while not self._advance(state):
            # Rounding may be the cause, so float64 gets a try if it can start afresh.
            if not (state.stages.single and self.network.run_settings.restarts_in_double):
                raise Stalled
            self._to_double(state)
        return state

    def candidate(self, problem: SpectralProblem, state: RunnerState) -> Pair:
        return state.stages.pair()

    def estimate(self, problem: SpectralProblem, state: RunnerState) -> float | None:
        if not self.network.run_settings.judged_by_certificate:
            return state.stages.estimate()
        if not state.rough_gap_fell:
            return None
        estimate = state.stages.estimate()
        if estimate is not None:  # No certificate will come, so the rough gap's fall counts.
            state.note_progress()
        return estimate

    def review(
        self, problem: SpectralProblem, state: RunnerState, certificate: Certificate
    ) -> RunnerState:
        settings = self.network.run_settings
        if settings.judged_by_certificate:
            if state.certified.passed_by(float(certificate.gap.max()), settings.progress):
                state.note_progress()
            elif state.certified.value == math.inf and state.rough_gap_fell:
                # No pair was feasible yet. This one earns more stages, but is no place to resume.
                state.waited = 0
        return state

    def _advance(self, state: RunnerState) -> bool:
        """Take one stage, unless the stages have run out, stalled or overflowed."""
        settings = self.network.run_settings
        stalled = settings.patience is not None and state.waited >= settings.patience
        if stalled or state.n_stages >= self.network.config.stages or not state.stages.advance():
            return False
        state.n_stages += 1
        state.waited += 1
        state.rough_gap_fell = state.rough.passed_by(state.stages.rough_gap, settings.progress)
        if state.rough_gap_fell and not settings.judged_by_certificate:
            state.note_progress()
        return True

    def _to_double(self, state: RunnerState) -> None:
        state.stages.to_double()
        if self.network.run_settings.restarts_in_double:
            state.waited, state.rough = 0, Milestone()


def _count_stages(run: Run) -> int:
    return 0 if run.state is None else run.state.n_stages


def _safeguard_after(run: Run) -> AnySolver:
    """A run has no state if its start solved the problem without the floor, but violates that."""
    return AndersonADMM() if run.state is None else run.state.stages.safeguard()
