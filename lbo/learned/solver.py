"""The learned solver, and the control that shows what its learning adds."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from lbo import registry
from lbo.learned import blueprints, storage
from lbo.learned.architecture import Architecture
from lbo.learned.networks.ladmm.network import UnrolledConfig, UnrolledNetwork
from lbo.learned.runner import CERTIFIED_PATIENCE, Runner
from lbo.learned.stages import TorchStages
from lbo.problems import Certificate, Pair, SpectralProblem
from lbo.released.networks import overrides
from lbo.solvers import AndersonADMM
from lbo.solvers.base import Solver, Stalled
from lbo.solvers.budget import Budget
from lbo.solvers.driver import Run
from lbo.solvers.running import AnySolver, Guarded, Safeguard

# The unrolled network without the parts that assume something of the penalty.
_GENERAL = UnrolledConfig(schedule="scalar", eta=False, xi=False, mixing=False)
# A subclass that overrides one of these must be run through them.
_STEPPING = ("aim", "init", "step", "candidate", "estimate", "review", "label")


class LBOState(NamedTuple):
    """A solve that a program steps through itself. `solver` is the runner, then the safeguard."""

    solver: AnySolver
    state: Any
    label: str
    n_stages: int = 0


@dataclass(frozen=True)
class LBO(Solver[SpectralProblem, LBOState]):
    """Learned stages. If they run out, stall or overflow, ADMM carries on, so any weights converge.

    Parameters
    ----------
    weights : path or Architecture, optional
        A .safetensors or .ckpt file from `lbo train`, or a network. By default the shipped weights.
        A file serves only the kind of problem that it was trained on; to try it on another, pass
        `lbo.learned.load(path).network`.
    single_precision : bool
        Run the early stages of large problems in float32. Certificates are always in float64.
        False also passes over a solver from the `solver` hook of a user's network.
    tol : float
        The gap that decides when to certify. `lbo.solve` replaces it with its own.
    trained_for : str, optional
        The only kind of problem that the weights may serve. A file sets it.

    Attributes
    ----------
    shipped_as : str
        The shipped weights are those of the file `<kind of problem>_<shipped_as>.safetensors`.
    """

    weights: str | Path | Architecture | None = None
    single_precision: bool = True
    tol: float = 1e-6
    trained_for: str | None = field(default=None, repr=False, kw_only=True)

    name = "lbo"
    solves = (SpectralProblem,)
    certifies_start = False
    matrices = TorchStages.matrices
    shipped_as: ClassVar[str] = "solver"

    def __post_init__(self) -> None:
        if isinstance(self.weights, str | Path):
            trained = storage.load(self.weights, "solver")
            object.__setattr__(self, "weights", trained.network)
            object.__setattr__(self, "trained_for", trained.problem)

    def network(self, problem: SpectralProblem) -> Architecture:
        """The network that will run on this problem."""
        if self.trained_for not in (None, problem.kind):
            raise ValueError(
                f"These weights were trained for a {self.trained_for} problem, but this is a "
                f"{problem.kind} problem. Train with "
                f"`lbo train {registry.problem_choice(type(problem))}`, or pass "
                "lbo.learned.load(path).network to try them all the same."
            )
        network = self.weights
        if network is None:
            network = storage.shipped(problem.kind, self.shipped_as)
        if not isinstance(network, Architecture):
            raise ValueError(f"weights is a {type(network).__name__}. Pass a path or a network.")
        return network

    def prepare(self, problem: SpectralProblem, budget: Budget) -> Guarded:
        if overrides(self, LBO, *_STEPPING):
            return Guarded(self.aim(budget.tol), count_stages=_stages_stepped)
        network = self.network(problem)
        posed = problem if network.honours_floor else problem.replace(floor=None)
        # The solver of a released `solver` hook cannot be told to keep to float64.
        own = self.single_precision and overrides(network, Architecture, "solver")
        if own and (solver := network.solver(posed)) is not None:
            plan = solver.prepare(posed, budget)
        else:
            backend = network.compiled(posed) or TorchStages
            plan = Runner(network, backend, self.single_precision).prepare(posed, budget)
        if isinstance(plan, Guarded):
            return replace(plan, name=self.name)
        safeguard = Safeguard(AndersonADMM(), network.config.stages, CERTIFIED_PATIENCE)
        return Guarded(plan, safeguard, self.name, _stages_stepped)

    # The rest serves a program that steps through a solve itself. It gets the stages in torch.

    def aim(self, tol: float) -> Self:
        return replace(self, tol=tol)

    def init(self, problem: SpectralProblem, start: Pair) -> LBOState:
        network, label = self.network(problem), self.name
        if self.weights is None and problem.floor is not None and not network.honours_floor:
            # Only `prepare` can drop a floor and check it afterwards. These stages keep it.
            network, label = _untrained(None), UntrainedLBO.name
        runner = Runner(network, TorchStages, self.single_precision, self.tol)
        return LBOState(runner, runner.init(problem, start), label)

    def step(self, problem: SpectralProblem, state: LBOState) -> LBOState:
        is_stage = isinstance(state.solver, Runner)
        try:
            stepped = state.solver.step(problem, state.state)
        except Stalled:
            if not is_stage:
                raise
            safeguard = state.state.stages.safeguard().aim(self.tol)
            first = safeguard.init(problem, problem.start(self.candidate(problem, state)))
            label = f"{state.label}+{safeguard.label(None)}"
            return LBOState(safeguard, safeguard.step(problem, first), label, state.n_stages)
        return state._replace(state=stepped, n_stages=state.n_stages + is_stage)

    def candidate(self, problem: SpectralProblem, state: LBOState) -> Pair:
        return state.solver.candidate(problem, state.state)

    def review(
        self, problem: SpectralProblem, state: LBOState, certificate: Certificate
    ) -> LBOState:
        return state._replace(state=state.solver.review(problem, state.state, certificate))

    def label(self, state: LBOState | None) -> str:
        return self.name if state is None else state.label


def _stages_stepped(run: Run) -> int:
    """A user's solver with a state of its own is taken to have run stages throughout."""
    return run.state.n_stages if isinstance(run.state, LBOState) else run.n_iter


@dataclass(frozen=True)
class UntrainedLBO(LBO):
    """The architecture of `weights`, or of the shipped ones, with its hand-set values alone.

    A problem for which no weights ship gets the unrolled network, which untrained is LADMM.

    Parameters
    ----------
    weights : path or Architecture, optional
        Only its architecture and settings are used. By default those of the shipped weights.
    single_precision, tol, trained_for
        As for `LBO`.
    """

    name = "lbo_untrained"

    def network(self, problem: SpectralProblem) -> Architecture:
        if self.weights is None and not storage.ships(problem.kind, self.shipped_as):
            return _untrained(None)
        return _untrained(super().network(problem))


@lru_cache(maxsize=8)  # Building one takes as long as a small solve.
def _untrained(trained: Architecture | None) -> Any:
    """The same architecture with its first weights; for None, the one that suits any problem."""
    with blueprints.own_random_numbers():
        if trained is None:
            return UnrolledNetwork(_GENERAL)
        return blueprints.rebuild(blueprints.describe(trained))
