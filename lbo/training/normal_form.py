"""Configs in a form in which two are equal if they build the same objects.

A class is named by where it is defined today, whichever of its paths the config uses, and each
setting that the config leaves out has the default of the class's signature.
"""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from lbo import registry
from lbo.training.config import locate
from lbo.training.tasks import Optimisation

# In place of the value of a key that one config has and the other lacks.
ABSENT = "(absent)"


def normal_form(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config of a run, whose `model.network` is the actual one."""
    problem = dict(config["problem"])
    kind = problem.pop("kind")
    if problem.get("_target_") is None and kind in registry.problems:
        problem["_target_"] = _path(registry.problems[kind])
    model = {
        "network": config["model"]["network"],
        "optimisation": _defaults(Optimisation) | config["model"]["optimisation"],
    }
    return _normal({**config, "problem": problem, "model": model})


def differences(first: Any, second: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    """Each dotted key below `key` at which two normal forms differ, with its two values."""
    if isinstance(first, dict) and isinstance(second, dict):
        for name in first | second:
            values = first.get(name, ABSENT), second.get(name, ABSENT)
            yield from differences(*values, f"{key}.{name}")
    elif first != second:
        yield key, first, second


def targets(node: Any) -> set[str]:
    """Every `_target_` in a config."""
    if isinstance(node, list):
        return set().union(*map(targets, node))
    if not isinstance(node, dict):
        return set()
    return targets(list(node.values())) | ({node["_target_"]} if node.get("_target_") else set())


def _normal(node: Any) -> Any:
    if isinstance(node, list | tuple):
        return [_normal(item) for item in node]
    if not isinstance(node, Mapping):
        return node
    if (target := _imported(node.get("_target_"))) is not None:
        node = {**_defaults(target), **node, "_target_": _path(target)}
    # The configs write {} for no settings, so that keys can be added, and signatures write None.
    return {name: _normal(value) for name, value in node.items()} or None


def _path(target: Any) -> str:
    return f"{target.__module__}.{target.__qualname__}"


def _imported(path: str | None) -> Any:
    """The class or function, if its package is in use. A checkpoint must not import another."""
    if path is None or path.split(".")[0] not in sys.modules:
        return None
    try:
        target = locate(path)
    except ValueError:
        return None
    return target if inspect.isclass(target) or inspect.isfunction(target) else None


def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """The defaults of its arguments, with those of the base to which a class passes `**kwargs`."""
    parameters = inspect.signature(function).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    if inspect.isclass(function) and any(p.kind is p.VAR_KEYWORD for p in parameters):
        return _defaults(function.__mro__[1]) | defaults
    return defaults
