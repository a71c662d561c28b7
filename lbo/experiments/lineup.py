"""The solvers of a comparison: what each label stands for, and which cases it takes."""

from functools import cache
from typing import Any

from sklearn.model_selection import ParameterGrid

from lbo import registry
from lbo.dispatch import solver_names
from lbo.experiments import devices
from lbo.experiments.cases import Case, problem_class
from lbo.experiments.peers import Peer
from lbo.learned import LBO
from lbo.solvers import Solver
from lbo.training.config import instantiate

Spec = str | dict[str, Any]

# A solver's config lists under this key the settings that are tuned on each case.
GRID = "_grid_"


def split_label(label: str) -> tuple[str, str]:
    """In "auto@pyhuge", the solver and the rival whose gap it aims for. The latter may be empty."""
    solver, _, rival = label.partition("@")
    return solver, rival


def candidates(spec: Spec) -> list[tuple[Spec, str]]:
    """Each config that a tuned solver tries, and its settings in words. Others have just one."""
    if isinstance(spec, str) or GRID not in spec:
        return [(spec, "")]
    fixed = {name: value for name, value in spec.items() if name != GRID}
    try:
        points = list(ParameterGrid(spec[GRID]))
    except TypeError as error:
        raise ValueError(f"{GRID} must give a list of values for each setting. {error}") from error
    return [(fixed | point, " ".join(f"{k}={v}" for k, v in point.items())) for point in points]


class Lineup:
    """The labels of `config["solvers"]`. `notes` says where one had to be left out."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.labels, self.defined = config["solvers"], dict(config["solver"])
        self.device = config["device"]
        self.notes: dict[str, None] = {}
        if config["checkpoint"] is not None:
            for label, solver in (("lbo", "LBO"), ("lbo_untrained", "UntrainedLBO")):
                target = f"lbo.learned.{solver}"
                self.defined[label] = {"_target_": target, "weights": config["checkpoint"]}
        self._inspect = cache(self._inspect_uncached)

    def spec(self, label: str) -> Spec:
        solver = split_label(label)[0]
        return self.defined.get(solver, solver)

    def plan(self, cases: list[Case]) -> list[list[str]]:
        """For each case, the labels that apply to its problem."""
        plan = [self._applying(case.solvers or self.labels, case.problem) for case in cases]
        listed = {label for case in cases for label in case.solvers or self.labels}
        for label in sorted(listed & self.defined.keys() - set().union(*plan)):
            if (trained_for := self._inspect(label)[1]) is not None:
                raise ValueError(
                    f"The weights of {label} were trained for the {trained_for} problem, which no "
                    "case has. Add such a case, or pass other weights."
                )
        for case, labels in zip(cases, plan, strict=True):
            if not labels and not any(self._inspect(x)[1] for x in listed & self.defined.keys()):
                raise ValueError(f"No listed solver takes a {case.problem} problem. Add auto.")
        return plan

    def _applying(self, labels: list[str], kind: str) -> list[str]:
        chosen: list[str] = []
        for position, label in enumerate(labels):
            solver, rival = split_label(label)
            if solver != label and rival not in labels[:position]:
                raise ValueError(f"{label} needs the gap of {rival!r}. List that solver before it.")
            if self._solves(solver, kind) and (not rival or rival in chosen):
                chosen.append(label)
        return chosen

    def _solves(self, label: str, kind: str) -> bool:
        if label not in self.defined:
            known = sorted({"auto", *self.defined, *registry.solvers})
            if label not in known:
                raise ValueError(f"Unknown solver {label!r}. Choose from: {', '.join(known)}.")
            return label == "auto" or label in solver_names(problem_class(kind))
        solves, trained_for = self._inspect(label)
        if trained_for not in (None, kind):
            note = f"{label} was trained for {trained_for}, so it skipped the {kind} cases."
            self.notes[note] = None
            return False
        return issubclass(problem_class(kind), solves)

    def _inspect_uncached(self, label: str) -> tuple[Any, str | None]:
        """The problem classes that a configured solver takes, and the kind that trained it."""
        spec = self.defined[label]
        if isinstance(spec, str):
            raise ValueError(f"solver.{label} names no class. Give it a _target_.")
        solver, *_ = [instantiate(candidate) for candidate, _ in candidates(spec)]
        if not isinstance(solver, Solver | Peer):
            raise ValueError(f"solver.{label} must be a subclass of lbo.solvers.Solver.")
        if isinstance(solver, Peer) and not devices.is_cpu(self.device):
            raise ValueError(f"{label} runs only on the CPU. Drop it, or choose device=cpu.")
        return solver.solves, solver.trained_for if isinstance(solver, LBO) else None
