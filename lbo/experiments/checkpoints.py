"""Which stored weights each label of a comparison runs."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lbo import registry
from lbo.experiments.cases import Case
from lbo.experiments.trainings import run_all, trainings
from lbo.learned import storage
from lbo.training.config import typed_sections

# The solver that runs a label's weights. A label of the user's own gets the first.
_SOLVERS = {"lbo": "LBO", "lbo_untrained": "UntrainedLBO", "tian": "Tian"}


class Checkpoint(NamedTuple):
    """A file of weights, the kind of problem that it serves, and the seed that trained it."""

    path: str
    kind: str
    seed: int | None

    def spec(self, label: str) -> dict[str, Any]:
        """The config of the solver that runs it."""
        return {"_target_": f"lbo.learned.{_SOLVERS.get(label, 'LBO')}", "weights": self.path}


def checkpoints_for(
    config: dict[str, Any], cases: list[Case], out: Path
) -> dict[str, list[Checkpoint]]:
    """The weights of each label that has its own: those given, and those that are trained now."""
    labels = [label for case in cases for label in case.solvers or config["solvers"]]
    listed = {label.partition("@")[0] for label in labels}  # As in "lbo@sklearn".
    files = _files_by_label(config["checkpoint"], listed)
    # A label that has a checkpoint, or that is not listed, needs no training.
    wanted = {k: v for k, v in config["train"].items() if k in listed and k not in files}
    if "train" in typed_sections(config) and (idle := config["train"].keys() - wanted.keys()):
        raise ValueError(f"train.{min(idle)} would not be used. List it, without a checkpoint.")
    _check_labels([*files, *wanted], listed, config["solver"])
    runs = trainings(wanted, config["train_seeds"], {case.problem for case in cases}, out)
    run_all(runs)
    for run in runs:
        files.setdefault(run.label, []).append(str(run.weights))
    return _read_checkpoints(files)


def _files_by_label(setting: Any, listed: Collection[str]) -> dict[str, list[str]]:
    """The setting `checkpoint`. Files without a label go to `lbo`, or else to `tian`."""
    if setting is None:
        return {}
    if not isinstance(setting, Mapping):
        for_lbo = "lbo" in listed or "lbo_untrained" in listed
        setting = {"tian" if "tian" in listed and not for_lbo else "lbo": setting}
    return {
        label: list(files) if isinstance(files, list) else [files]
        for label, files in setting.items()
    }


def _check_labels(labels: Collection[str], listed: Collection[str], taken: Collection[str]) -> None:
    """Refuse weights that nothing would run, or whose label is another solver's."""
    for label in labels:
        if label not in _SOLVERS and label in ("auto", *taken, *registry.solvers):
            raise ValueError(f"{label} names another solver. Give your weights a new label.")
        if label not in listed and not (label == "lbo" and "lbo_untrained" in listed):
            raise ValueError(f"There are weights for {label}, which is not in solvers. Add it.")


def _read_checkpoints(files: Mapping[str, list[str]]) -> dict[str, list[Checkpoint]]:
    """What each label's files hold. `lbo_untrained` takes the architecture of `lbo`."""
    found = {label: [_read(str(path)) for path in paths] for label, paths in files.items()}
    if "lbo" in found:
        one_of_each_kind = {checkpoint.kind: checkpoint for checkpoint in found["lbo"]}
        found.setdefault("lbo_untrained", list(one_of_each_kind.values()))
    return found


def _read(path: str) -> Checkpoint:
    trained = storage.load(path, "solver")
    return Checkpoint(path, trained.problem, trained.training.get("seed"))
