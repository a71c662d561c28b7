"""The runs of `lbo train` below a folder, named by the settings in which they differ."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lbo.learned import storage

_WEIGHTS = "weights.safetensors"
# The label of runs that differ in nothing but their seeds.
_ONLY_LABEL = "trained"
# These keys do not change which network a run is a sample of.
_IGNORED = ("seed", "data.seed", "logger", "threads", "trainer.enable_progress_bar")
# Settings that follow another, as optimizer.lr follows the model's learning rate, come later.
_FIRST_SECTIONS = ("model.network", "model", "data")
_UNSET = "unset"

Settings = dict[str, str]


def weights_below(folder: Path) -> list[Path]:
    """The weights of every finished run, with job 10 after job 9."""
    paths = sorted(folder.rglob(_WEIGHTS), key=lambda path: (len(str(path)), path))
    if not paths:
        raise ValueError(f"{folder} holds no {_WEIGHTS}. Pass the hydra.sweep.dir of lbo train.")
    return paths


def unfinished_below(folder: Path) -> list[Path]:
    """The runs that failed or were stopped, which Hydra's record shows to have begun."""
    records = sorted(folder.rglob(".hydra/hydra.yaml"))
    runs = [path.parents[1] for path in records if "config_name: train" in path.read_text("utf-8")]
    return [run for run in runs if not (run / _WEIGHTS).exists()]


def labelled(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """The files by a label such as "eta=false xi=true". Those of one label differ in their seeds.

    Runs for different kinds of problem are told apart by that, and may share a label.
    """
    by_kind: dict[str, dict[Path, storage.Trained]] = defaultdict(dict)
    for path in paths:
        trained = storage.load(path, "solver")
        by_kind[trained.problem][path] = trained
    files, seen = defaultdict(list), dict[Any, Path]()
    for kind, runs in by_kind.items():
        settings = [dict(_flattened(trained.training)) for trained in runs.values()]
        keys = _telling_apart(settings)
        for (path, trained), own in zip(runs.items(), settings, strict=True):
            label = _label(own, keys)
            if (twin := seen.setdefault((kind, label, trained.training.get("seed")), path)) != path:
                raise ValueError(f"{path} has the settings and the seed of {twin}. Remove one.")
            files[label].append(path)
    return dict(files)


def _flattened(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each setting's whole key, and its value as an override would write it."""
    for name, value in config.items():
        if (key := f"{prefix}{name}") in _IGNORED:
            continue
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{key}.")
        elif isinstance(value, bool) or value is None:
            yield key, {True: "true", False: "false", None: "null"}[value]
        elif isinstance(value, float):  # A sweeper's draws have sixteen digits.
            yield key, f"{value:.6g}"
        else:
            yield key, str(value).replace(", ", ",").replace("'", "")


def _telling_apart(runs: Sequence[Settings]) -> list[str]:
    """Few keys that separate any two runs which differ at all.

    One choice may change many keys. So the differing keys of a section are taken only if the
    earlier sections leave runs together that these separate. A key that some runs lack, such as
    another architecture's, is the last resort.
    """

    def count(keys: Sequence[str]) -> int:
        return len({tuple(run.get(key) for key in keys) for run in runs})

    def rank(key: str) -> list[bool]:
        return [not key.startswith(f"{section}.") for section in _FIRST_SECTIONS]

    every_key = dict.fromkeys(key for run in runs for key in run)
    sections, partial = defaultdict(list), []
    for key in sorted((key for key in every_key if count([key]) > 1), key=rank):
        if all(key in run for run in runs):
            sections[key.rpartition(".")[0]].append(key)
        else:
            partial.append([key])
    chosen: list[str] = []
    for keys in [*sections.values(), *partial]:
        if count(chosen + keys) > count(chosen):
            chosen += keys
    return chosen


def _label(run: Settings, keys: Sequence[str]) -> str:
    """Each key by its last word where that is unique, and a class by its name alone."""
    last_words = [key.rpartition(".")[2] for key in keys]
    words = []
    for key, last in zip(keys, last_words, strict=True):
        value = run.get(key, _UNSET)
        if last == "_target_":
            words.append(value.rpartition(".")[2])
        else:
            words.append(f"{last if last_words.count(last) == 1 else key}={value}")
    # In a label, @ would name a rival.
    return " ".join(words).replace("@", " at ") or _ONLY_LABEL
