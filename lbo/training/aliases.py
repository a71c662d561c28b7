"""Experiments' names that have no file: those without their folder, and those of conf/aliases.yaml.

Hydra finds them in its ConfigStore, which the whole process shares. So none may displace a user's.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigNode, ConfigStore
from hydra.core.object_type import ObjectType
from omegaconf import OmegaConf

_PROVIDER = "lbo"


@cache  # A second call must not bring back what `giving_way_to` has withdrawn.
def install(configs: Path) -> None:
    """Store the aliases of the configs in this folder, but for names that are taken."""
    store = ConfigStore.instance()
    for alias, path in _aliases(configs).items():
        if store.get_type(f"{alias}.yaml") is ObjectType.NOT_FOUND:
            group, _, name = alias.rpartition("/")
            store.store(name, {"defaults": [f"/{path}"]}, group, "_global_", _PROVIDER)


def _aliases(configs: Path) -> dict[str, str]:
    """From each alias, such as "experiment/table1", to the path of the config that it means."""
    listed: Any = OmegaConf.to_container(OmegaConf.load(configs / "aliases.yaml"))
    renamed = {
        f"{folder}/{old}": f"{folder}/{new}"
        for folder, names in listed.items()
        for old, new in names.items()
    }
    files = [file.relative_to(configs) for file in configs.glob("experiment/*/*.yaml")]
    paths = [*renamed, *(file.with_suffix("").as_posix() for file in files)]
    return renamed | {f"experiment/{path.rpartition('/')[2]}": path for path in paths}


@contextmanager
def giving_way_to(folders: Iterable[Path]) -> Iterator[None]:
    """Withdraw each alias that a user's folder has a file for: Hydra refuses to see both."""
    store, withdrawn = ConfigStore.instance(), []
    for folder in folders:
        for node in list(_ours(store.repo)):
            if (folder / str(node.group) / node.name).is_file():
                withdrawn.append(_group(store, node).pop(node.name))
    try:
        yield
    finally:
        for node in withdrawn:
            _group(store, node)[node.name] = node


def _ours(entries: dict[str, Any]) -> Iterator[ConfigNode]:
    for entry in entries.values():
        if isinstance(entry, dict):
            yield from _ours(entry)
        elif entry.provider == _PROVIDER:
            yield entry


def _group(store: ConfigStore, node: ConfigNode) -> dict[str, Any]:
    entries = store.repo
    for name in str(node.group).split("/"):
        entries = entries[name]
    return entries
