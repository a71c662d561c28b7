"""Which stored weights each label of a comparison runs."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from lbo import registry
from lbo.learned import storage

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


def files_by_label(setting: Any, listed: Collection[str]) -> dict[str, list[str]]:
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


def check_labels(labels: Collection[str], listed: Collection[str], taken: Collection[str]) -> None:
    """Refuse weights that nothing would run, or whose label is another solver's."""
    for label in labels:
        if label not in _SOLVERS and label in ("auto", *taken, *registry.solvers):
            raise ValueError(f"{label} names another solver. Give your weights a new label.")
        if label not in listed and not (label == "lbo" and "lbo_untrained" in listed):
            raise ValueError(f"There are weights for {label}, which is not in solvers. Add it.")


def read_checkpoints(files: Mapping[str, list[str]]) -> dict[str, list[Checkpoint]]:
    """What each label's files hold. `lbo_untrained` takes the architecture of `lbo`."""
    found = {label: [_read(str(path)) for path in paths] for label, paths in files.items()}
    if "lbo" in found:
        one_of_each_kind = {checkpoint.kind: checkpoint for checkpoint in found["lbo"]}
        found.setdefault("lbo_untrained", list(one_of_each_kind.values()))
    return found


def _read(path: str) -> Checkpoint:
    trained = storage.load(path, "solver")
    return Checkpoint(path, trained.problem, trained.training.get("seed"))
