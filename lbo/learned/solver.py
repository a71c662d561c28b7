"""The learned solver, and the control that shows what its learning adds."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import torch

from lbo.learned import blueprints, storage
from lbo.learned.architecture import Architecture
from lbo.learned.stages import FloorlessStages, Stages
from lbo.learned.unrolled.network import UnrolledConfig, UnrolledNetwork
from lbo.problems import Certificate, Pair, SpectralProblem
from lbo.solvers import AndersonADMM
from lbo.solvers.base import Solver
from lbo.solvers.budget import Budget
from lbo.solvers.running import AnySolver, Guarded, Safeguard

# A network's own solver gives way after this many stages in which its gap has not halved.
_PATIENCE = 60
# The unrolled network without the parts that assume something of the penalty.
_GENERAL = UnrolledConfig(schedule="scalar", eta=False, xi=False, mixing=False)


class LBOState(NamedTuple):
    stages: Stages
    state: Any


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
        Run the early stages of large problems in float32. False also gives up a network's own
        fast solver, for its stages in torch. Certificates are always in float64.
    tol : float
        The gap that decides when to certify. `lbo.solve` replaces it with its own.
    trained_for : str, optional
        The only kind of problem that the weights may serve. A file sets it.
    """

    weights: str | Path | Architecture | None = None
    single_precision: bool = True
    tol: float = 1e-6
    trained_for: str | None = field(default=None, repr=False, kw_only=True)

    name = "lbo"
    solves = (SpectralProblem,)
    certifies_start = False
    matrices = Stages.matrices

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
                f"{problem.kind} problem. Train with `lbo train problem={problem.kind}`, or pass "
                "lbo.learned.load(path).network to try them all the same."
            )
        network = storage.shipped(problem.kind, "solver") if self.weights is None else self.weights
        if not isinstance(network, Architecture):
            raise ValueError(f"weights is a {type(network).__name__}. Pass a path or a network.")
        return network

    def prepare(self, problem: SpectralProblem, budget: Budget) -> AnySolver | Guarded:
        if any(getattr(type(self), name) is not getattr(LBO, name) for name in _STEPPING):
            return self.aim(budget.tol)
        network = self.network(problem)
        drops_floor = problem.floor is not None and not network.honours_floor
        posed = problem.replace(floor=None) if drops_floor else problem
        own = network.solver(posed) if self.single_precision else None
        if own is None:
            kind = FloorlessStages if drops_floor else Stages
            own = kind(network, self.single_precision, budget.tol, self.name)
            if not drops_floor:
                return own
        safeguard = Safeguard(AndersonADMM(), network.config.stages, _PATIENCE)
        return Guarded(own.prepare(posed, budget), safeguard, self.name)

    # A program that steps through a solve itself gets the stages in torch.

    def aim(self, tol: float) -> "LBO":
        return replace(self, tol=tol)

    def init(self, problem: SpectralProblem, start: Pair) -> LBOState:
        network, title = self.network(problem), self.name
        if self.weights is None and problem.floor is not None and not network.honours_floor:
            # Only `prepare` can drop a floor and check it afterwards. These stages keep it.
            network, title = _untrained(None), UntrainedLBO.name
        stages = Stages(network, self.single_precision, self.tol, title)
        return LBOState(stages, stages.init(problem, start))

    def step(self, problem: SpectralProblem, state: LBOState) -> LBOState:
        return state._replace(state=state.stages.step(problem, state.state))

    def candidate(self, problem: SpectralProblem, state: LBOState) -> Pair:
        return state.stages.candidate(problem, state.state)

    def review(
        self, problem: SpectralProblem, state: LBOState, certificate: Certificate
    ) -> LBOState:
        return state._replace(state=state.stages.review(problem, state.state, certificate))

    def label(self, state: LBOState | None) -> str:
        return self.name if state is None else state.stages.label(state.state)


# A subclass that overrides one of these must be run through them.
_STEPPING = ("aim", "init", "step", "candidate", "estimate", "review", "label")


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
        if self.weights is None and not storage.ships(problem.kind, "solver"):
            return _untrained(None)
        return _untrained(super().network(problem))


@lru_cache(maxsize=8)  # Building one takes as long as a small solve.
def _untrained(trained: Architecture | None) -> Any:
    """With the same hidden layers every time, and no effect on the caller's random numbers."""
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(0)
        if trained is None:
            return UnrolledNetwork(_GENERAL)
        return blueprints.rebuild(blueprints.describe(trained))
