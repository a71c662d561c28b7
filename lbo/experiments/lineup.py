"""The solvers of a comparison: what each label stands for, and which cases it takes."""

from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

from sklearn.model_selection import ParameterGrid

from lbo import registry
from lbo.dispatch import solver_names
from lbo.experiments import devices
from lbo.experiments.cases import Case
from lbo.experiments.networks.checkpoints import Checkpoint, checkpoints_for
from lbo.experiments.peers import Peer
from lbo.learned import LBO, Tian, UntrainedLBO, storage
from lbo.solvers import Solver
from lbo.training.config import instantiate

Spec = str | dict[str, Any]

# A solver's config lists under this key the settings that are tuned on each case.
GRID = "_grid_"
_SHIPPED_AS = {solver.name: solver.shipped_as for solver in (LBO, Tian)}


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
    """The labels of `config["solvers"]` and of a sweep, whose networks are trained if need be.

    `notes` says where one had to be left out.
    """

    def __init__(self, config: dict[str, Any], cases: list[Case], out: Path) -> None:
        self.labels, self.defined = config["solvers"], dict(config["solver"])
        self.device = config["device"]
        listed = {split_label(x)[0] for case in cases for x in case.solvers or self.labels}
        kinds = {case.problem for case in cases}
        self.checkpoints, self.swept, notes = checkpoints_for(config, listed, kinds, out)
        self.notes = dict.fromkeys(notes)
        self._inspect, self._read = cache(self._inspect_uncached), cache(Checkpoint.read)

    def entrants(self, label: str, kind: str) -> list[tuple[Spec, Checkpoint | None]]:
        """What runs under a label, with any trained weights: one solver, or one for each file."""
        solver = split_label(label)[0]
        if solver in self.checkpoints:
            files = [file for file in self.checkpoints[solver] if file.kind == kind]
            untrained = solver == UntrainedLBO.name
            return [(file.spec(solver), None if untrained else file) for file in files]
        path = self._weights_of(solver, kind)
        return [(self.defined.get(solver, solver), self._read(path) if path else None)]

    def _weights_of(self, label: str, kind: str) -> str | Path | None:
        """The file that a configured solver names, or the one that ships for a named solver."""
        if label in self.defined:
            solver, path = self._inspect(label), self.defined[label].get("weights")
            trained = isinstance(solver, LBO) and not isinstance(solver, UntrainedLBO)
            return path if trained and isinstance(path, str) else None
        ships = label in _SHIPPED_AS and storage.ships(kind, _SHIPPED_AS[label])
        return storage.shipped_path(kind, _SHIPPED_AS[label]) if ships else None

    def _listed(self, case: Case) -> list[str]:
        own = case.solvers or self.labels
        return [*(label for label in self.swept if label not in own), *own]

    def plan(self, cases: list[Case]) -> list[list[str]]:
        """For each case, the labels that apply to its problem."""
        plan = [self._applying(case) for case in cases]
        listed = {label for case in cases for label in self._listed(case)}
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
            for label in (x for x in self._listed(case) if x not in labels):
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

    def _applying(self, case: Case) -> list[str]:
        labels, chosen = self._listed(case), list[str]()
        for position, label in enumerate(labels):
            solver, rival = split_label(label)
            if solver != label and rival not in labels[:position]:
                raise ValueError(f"{label} needs the gap of {rival!r}. List that solver before it.")
            if self._solves(solver, case) and (not rival or rival in chosen):
                chosen.append(label)
        return chosen

    def _solves(self, label: str, case: Case) -> bool:
        if kinds := self._trained_for(label):
            return case.problem in kinds
        if label in self.defined:
            return issubclass(case.posed_as, self._inspect(label).solves)
        known = sorted({"auto", *self.defined, *self.checkpoints, *registry.solvers})
        if label not in known:
            raise ValueError(f"Unknown solver {label!r}. Choose from: {', '.join(known)}.")
        return label == "auto" or label in solver_names(case.posed_as)

    def _trained_for(self, label: str) -> list[str]:
        """The kinds of problem for which a label has weights of the user's, if it has any."""
        if label in self.checkpoints:
            return sorted({file.kind for file in self.checkpoints[label]})
        solver = self._inspect(label) if label in self.defined else None
        return [solver.trained_for] if isinstance(solver, LBO) and solver.trained_for else []

    def _inspect_uncached(self, label: str) -> Solver[Any, Any] | Peer:
        """A configured solver, built once to check its settings and to see what it takes."""
        spec = self.defined[label]
        if isinstance(spec, str):
            raise ValueError(f"solver.{label} names no class. Give it a _target_.")
        solver, *_ = [instantiate(candidate) for candidate, _ in candidates(spec)]
        if not isinstance(solver, Solver | Peer):
            raise ValueError(f"solver.{label} must be a subclass of lbo.solvers.Solver.")
        if isinstance(solver, Peer) and not devices.is_cpu(self.device):
            raise ValueError(f"{label} runs only on the CPU. Drop it, or choose device=cpu.")
        return solver
