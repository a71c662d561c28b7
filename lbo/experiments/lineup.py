"""The solvers of a comparison: what each label stands for, and which cases it takes."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

from sklearn.model_selection import ParameterGrid

from lbo import registry
from lbo.dispatch import solver_names
from lbo.experiments import devices
from lbo.experiments.cases import Case, problem_class
from lbo.experiments.checkpoints import Checkpoint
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

    def __init__(self, config: dict[str, Any], checkpoints: Mapping[str, list[Checkpoint]]) -> None:
        self.labels, self.defined = config["solvers"], dict(config["solver"])
        self.device, self.checkpoints = config["device"], checkpoints
        self.notes: dict[str, None] = {}
        self._inspect = cache(self._inspect_uncached)

    def specs(self, label: str, kind: str) -> list[tuple[Spec, int | None]]:
        """What runs under a label, with its training seed: one solver, or one for each file."""
        solver = split_label(label)[0]
        if solver not in self.checkpoints:
            return [(self.defined.get(solver, solver), None)]
        files = [file for file in self.checkpoints[solver] if file.kind == kind]
        return [(file.spec(solver), file.seed) for file in files]

    def plan(self, cases: list[Case]) -> list[list[str]]:
        """For each case, the labels that apply to its problem."""
        plan = [self._applying(case.solvers or self.labels, case.problem) for case in cases]
        listed = {label for case in cases for label in case.solvers or self.labels}
        for label in sorted(listed - set().union(*plan)):
            if kinds := self._trained_for(label):
                raise ValueError(
                    f"The weights of {label} were trained for the {' and '.join(kinds)} problem, "
                    "which no case has. Add such a case, or pass other weights."
                )
        left_out: dict[str, dict[str, None]] = defaultdict(dict)
        for case, labels in zip(cases, plan, strict=True):
            if not labels and not any(map(self._trained_for, listed)):
                raise ValueError(f"No listed solver takes a {case.problem} problem. Add auto.")
            for label in (x for x in case.solvers or self.labels if x not in labels):
                left_out[case.problem][label] = None
        for kind, skipping in left_out.items():
            self._note_skipped(list(skipping), kind)
        return plan

    def _note_skipped(self, labels: list[str], kind: str) -> None:
        for label in labels:
            if kinds := " and ".join(self._trained_for(label)):
                note = f"{label} was trained for {kinds}, so it skipped the {kind} cases."
                self.notes[note] = None
        if others := ", ".join(label for label in labels if not self._trained_for(label)):
            note = f"These do not solve a {kind} problem, and skipped its cases: {others}."
            self.notes[note] = None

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
        if kinds := self._trained_for(label):
            return kind in kinds
        if label in self.defined:
            return issubclass(problem_class(kind), self._inspect(label)[0])
        known = sorted({"auto", *self.defined, *self.checkpoints, *registry.solvers})
        if label not in known:
            raise ValueError(f"Unknown solver {label!r}. Choose from: {', '.join(known)}.")
        return label == "auto" or label in solver_names(problem_class(kind))

    def _trained_for(self, label: str) -> list[str]:
        """The kinds of problem for which a label has weights of the user's, if it has any."""
        if label in self.checkpoints:
            return sorted({file.kind for file in self.checkpoints[label]})
        kind = self._inspect(label)[1] if label in self.defined else None
        return [] if kind is None else [kind]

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
