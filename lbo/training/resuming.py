"""Whether a checkpoint belongs to the run that is about to start, and with which settings."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig, OmegaConf

from lbo.learned import blueprints, storage
from lbo.released.recipes import CHANGED_DEFAULTS, UNNAMED_LOSSES
from lbo.training.config import composed, locate, packaged, typed_keys
from lbo.training.networks import as_config
from lbo.training.normal_form import ABSENT, differences, normal_form, targets

# A run resumes only if these settings are those of its checkpoint.
_DEFINING = ("problem", "model", "data", "seed", "init", "loss", "optimizer", "scheduler")
# A checkpoint is data. Settings that are taken from one may build classes of these packages only.
_TRUSTED = ("lbo.training.", "lbo.datasets.")
# A message names at most this many settings.
_MOST_NAMED = 6


def resumed(fresh: storage.Trained, cfg: DictConfig, checkpoint: Path) -> storage.Trained:
    """The run that carries on from `checkpoint`, given the one that `cfg` would start.

    Where a default has changed since the checkpoint was written, the checkpoint's setting holds.
    Any other difference raises a ValueError.
    """
    earlier = storage.load(checkpoint)
    recorded = _recorded(earlier, fresh.training)
    now, then = normal_form(fresh.training), normal_form(recorded)
    changes = {
        key: (new, old)
        for section in _DEFINING
        for key, new, old in differences(now[section], then[section], section)
    }
    sections = _sections(changes)
    unsafe = [name for name in sections if name != "model" and _foreign(then[name], now[name])]
    chosen = _chosen(changes, cfg, earlier)
    if refused := {k: v for k, v in changes.items() if k in chosen or k.split(".")[0] in unsafe}:
        raise ValueError(
            f"{checkpoint} comes from a run with another {' and '.join(_sections(refused))}: "
            f"{_listed(refused)}. Resume with that run's settings, or choose a new hydra.run.dir."
        )
    if changes:
        _say(f"Defaults have changed, but the run keeps its own settings: {_listed(changes)}.")
    config = fresh.training | {name: recorded[name] for name in sections}
    return storage.Trained(earlier.network, earlier.problem, config)


def _recorded(earlier: storage.Trained, config: dict[str, Any]) -> dict[str, Any]:
    """The checkpoint's config, with what its release left unsaid."""
    recorded = dict(earlier.training)
    network = as_config(blueprints.describe(earlier.network))
    recorded["model"] = recorded["model"] | {"network": network}
    if not recorded.get("loss", {}).get("_target_"):
        paths = [path for path in UNNAMED_LOSSES if isinstance(earlier.network, locate(path))]
        recorded["loss"] = packaged("loss", UNNAMED_LOSSES[paths[0]])
    # Format version 1 has no optimizer or scheduler, since there was no choice of them.
    return config | recorded


def _foreign(recorded: Any, current: Any) -> bool:
    """Whether to take a section from the checkpoint would build a class that nobody asked for."""
    return not all(target.startswith(_TRUSTED) for target in targets(recorded) - targets(current))


def _chosen(keys: Collection[str], cfg: DictConfig, earlier: storage.Trained) -> list[str]:
    """Those keys that hold the user's choice, and not just a default that has changed."""
    if not keys:
        return []
    defaults: list[tuple[str, DictConfig]] = []
    for path, changed in CHANGED_DEFAULTS.items():
        if isinstance(earlier.network, locate(path)):
            for config in map(composed, changed.choices):
                defaults += [(section, config) for section in changed.sections]
    if cfg.get("init") is not None:  # Its file sets the network, and the shipped files change.
        defaults.append(("model.network", composed()))
    # To type `model=` is to choose a network, and to leave its settings at their defaults.
    typed = [key for key in typed_keys() if key != "model"]

    def left_at_default(key: str) -> bool:
        if any(_within(key, chosen) or _within(chosen, key) for chosen in typed):
            return False
        return any(
            _within(key, section) and _written(cfg, key) == _written(config, key)
            for section, config in defaults
        )

    return [key for key in keys if not left_at_default(key)]


def _within(key: str, section: str) -> bool:
    return f"{key}.".startswith(f"{section}.")


def _written(cfg: DictConfig, key: str) -> Any:
    """The value with its interpolations unresolved: a key that follows another is not a choice."""
    node: Any = OmegaConf.to_container(cfg)
    for name in key.split("."):
        if not isinstance(node, dict):
            break
        node = node.get(name, ABSENT)
    return node


def _sections(changes: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(key.split(".")[0] for key in changes))


def _listed(changes: dict[str, tuple[Any, Any]]) -> str:
    named = [
        key if isinstance(old, dict | list) else f"{key}={old}" for key, (_, old) in changes.items()
    ]
    more = f", and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return ", ".join(named[:_MOST_NAMED]) + more


_say = rank_zero_only(print)
