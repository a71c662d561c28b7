"""Choices that have no file of their own: those of conf/aliases.yaml, and experiments' short names.

Hydra finds them in its ConfigStore, which the whole process shares. So none may displace a user's.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from hydra.core.config_store import ConfigNode, ConfigStore
from hydra.core.object_type import ObjectType
from omegaconf import OmegaConf

_PROVIDER = "lbo"


def install(configs: Path) -> None:
    """Store the aliases of the configs in this folder, but for names that are taken."""
    store = ConfigStore.instance()
    for path, node in aliases(configs).items():
        if store.get_type(f"{path}.yaml") is ObjectType.NOT_FOUND:
            group, _, name = path.rpartition("/")
            package = "_global_" if group.startswith("experiment") else None
            store.store(name, node, group, package, _PROVIDER)


def aliases(configs: Path) -> dict[str, Any]:
    """Each alias by its path, such as "model/scalar", with its config."""
    listed: Any = OmegaConf.to_container(OmegaConf.load(configs / "aliases.yaml"))
    nodes = {
        f"{group}/{name}": {"defaults": [entry]} if isinstance(entry, str) else entry
        for group, entries in listed.items()
        for name, entry in entries.items()
    }
    files = [file.relative_to(configs).with_suffix("") for file in configs.glob("*/*/*.yaml")]
    for path in map(PurePosixPath, [*nodes, *(file.as_posix() for file in files)]):
        if path.parts[0] == "experiment":
            nodes[f"experiment/{path.name}"] = {"defaults": [f"/{path}"]}
    return nodes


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
