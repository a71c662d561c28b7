"""Which stored weights each label of a comparison runs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from lbo import registry
from lbo.experiments.networks import sweeps
from lbo.experiments.networks.trainings import run_all, trainings
from lbo.learned import storage
from lbo.training.config import typed_sections

# The solver that runs a label's weights. A label of the user's own gets the first.
_SOLVERS = {"lbo": "LBO", "lbo_untrained": "UntrainedLBO", "tian": "Tian"}


@dataclass(frozen=True)
class Checkpoint:
    """A file of weights, and what it holds."""

    path: str
    trained: storage.Trained

    @classmethod
    def read(cls, path: str | Path) -> Self:
        return cls(str(path), storage.load(path, "solver"))

    @property
    def kind(self) -> str:
        """The kind of problem that it serves."""
        return self.trained.problem

    def spec(self, label: str) -> dict[str, Any]:
        """The config of the solver that runs it."""
        return {"_target_": f"lbo.learned.{_SOLVERS.get(label, 'LBO')}", "weights": self.path}

    def columns(self) -> dict[str, Any]:
        """What a row says of its training. Earlier releases did not record the seconds."""
        config, curve = self.trained.training, self.trained.curve
        data = config.get("data", {})
        sizes = data.get("sizes") or [data.get("p")]
        timed = curve and all("seconds" in epoch for epoch in curve)
        return {
            "training_seed": config.get("seed"),
            "training_seconds": sum(epoch["seconds"] for epoch in curve) if timed else None,
            "training_min_p": min(sizes),
            "training_max_p": max(sizes),
        }


class Checkpoints(NamedTuple):
    """The weights by label, the labels that a sweep adds to the solvers, and notes on that."""

    by_label: dict[str, list[Checkpoint]]
    swept: list[str]
    notes: list[str]


def checkpoints_for(
    config: dict[str, Any], listed: Collection[str], kinds: Collection[str], out: Path
) -> Checkpoints:
    """The weights of those `listed` solvers that have their own: given, or trained now."""
    setting = config["checkpoint"]
    is_sweep = isinstance(setting, str) and Path(setting).is_dir()
    if is_sweep:
        files = sweeps.labelled(sweeps.weights_below(Path(setting)))
    else:
        files = _files_by_label(setting, listed)
    swept = list(files) if is_sweep else []
    # A label that has a checkpoint, or that is not listed, needs no training.
    wanted = {k: v for k, v in config["train"].items() if k in listed and k not in files}
    if "train" in typed_sections(config) and (idle := config["train"].keys() - wanted.keys()):
        raise ValueError(f"train.{min(idle)} would not be used. List it, without a checkpoint.")
    _check_labels([*files, *wanted], [*listed, *swept], config["solver"])
    runs = trainings(wanted, config["train_seeds"], kinds, out)
    run_all(runs)
    for run in runs:
        files.setdefault(run.label, []).append(run.weights)
    found = {label: list(map(Checkpoint.read, paths)) for label, paths in files.items()}
    unfinished = sweeps.unfinished_below(Path(setting)) if is_sweep else []
    notes = [f"The run in {run} wrote no weights, and is left out." for run in unfinished]
    model = "lbo" if "lbo" in found else next(iter(swept), None)
    if model and "lbo_untrained" in listed and "lbo_untrained" not in found:
        found["lbo_untrained"] = list({file.kind: file for file in found[model]}.values())
        notes += [] if model == "lbo" else [f"lbo_untrained has the architecture of {model}."]
    return Checkpoints(found, swept, notes)


def _files_by_label(setting: Any, listed: Collection[str]) -> dict[str, list[Path]]:
    """The setting `checkpoint`. Files without a label go to `lbo`, or else to `tian`."""
    if setting is None:
        return {}
    if not isinstance(setting, Mapping):
        for_lbo = "lbo" in listed or "lbo_untrained" in listed
        setting = {"tian" if "tian" in listed and not for_lbo else "lbo": setting}
    return {
        label: [
            file
            for path in map(Path, map(str, names if isinstance(names, list) else [names]))
            for file in (_one_network_below(path) if path.is_dir() else [path])
        ]
        for label, names in setting.items()
    }


def _one_network_below(folder: Path) -> list[Path]:
    """The seeds of one network. Different networks would be averaged under one label."""
    files, *others = (found := sweeps.labelled(sweeps.weights_below(folder))).values()
    if others:
        raise ValueError(
            f"{folder} holds different networks: {', '.join(found)}. Pass it as "
            f"checkpoint={folder}, which gives each a label."
        )
    return files


def _check_labels(labels: Collection[str], listed: Collection[str], taken: Collection[str]) -> None:
    """Refuse weights that nothing would run, or whose label is another solver's."""
    for label in labels:
        if label not in _SOLVERS and label in ("auto", *taken, *registry.solvers):
            raise ValueError(f"{label} names another solver. Give your weights a new label.")
        if label not in listed and not (label == "lbo" and "lbo_untrained" in listed):
            raise ValueError(f"There are weights for {label}, which is not in solvers. Add it.")
