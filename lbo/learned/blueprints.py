"""A network as plain data: a registered name and settings, among which may be further parts.

A registered class takes either keyword settings, or one dataclass of them named `config`.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints

import torch
from torch import nn

from lbo import registry

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def check_keywords(function: Callable[..., Any], names: Any) -> None:
    """Raise a ValueError that lists the known settings if `function` does not take one of these."""
    parameters = _parameters(function)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    known = [parameter.name for parameter in parameters if parameter.kind in _NAMED]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"{function.__name__} has no setting {unknown[0]!r}. "
            f"It takes: {', '.join(known) or 'none'}."
        )


def call(function: Callable[..., Any], settings: Mapping[str, Any]) -> Any:
    """`function(**settings)`, with a ValueError for a setting that is unknown or missing."""
    check_keywords(function, settings)
    for parameter in _parameters(function):
        required = parameter.kind in _NAMED and parameter.default is parameter.empty
        if required and parameter.name not in settings:
            raise ValueError(f"{function.__name__} needs the setting {parameter.name!r}. Give it.")
    return function(**settings)


def construct(architecture: type[nn.Module], settings: Mapping[str, Any]) -> nn.Module:
    """An untrained network or part, which `describe` can describe."""
    config = config_class(architecture)
    if config is not None:
        return architecture(config=_dataclass_from(config, settings))
    module = call(architecture, settings)
    # Defaults are kept too, so that a later change to one does not alter a stored network.
    defaults = {p.name: p.default for p in _parameters(architecture) if p.kind in _NAMED}
    vars(module)["_constructed_with"] = defaults | dict(settings)
    return module


def describe(module: nn.Module) -> dict[str, Any]:
    """The blueprint from which `rebuild` makes the same module, untrained."""
    return {
        "architecture": registry.architectures.name_of(type(module)),
        "module": type(module).__module__,  # Only to tell the reader what to import.
        "settings": {name: _plain(name, value) for name, value in settings_of(module).items()},
    }


def rebuild(blueprint: Mapping[str, Any]) -> nn.Module:
    """The module that a blueprint describes. It imports nothing."""
    return construct(architecture_of(blueprint), _with_parts(blueprint["settings"]))


@contextmanager
def own_random_numbers() -> Iterator[None]:
    """Build modules on the CPU, alike every time, and leave the caller's random stream as it is."""
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(0)
        yield


def architecture_of(blueprint: Mapping[str, Any]) -> type[nn.Module]:
    """The registered class, or a ValueError that says what to import."""
    return registry.architectures.find(blueprint["architecture"], blueprint.get("module"))


def is_blueprint(value: Mapping[str, Any]) -> bool:
    """Whether a setting describes a part."""
    return value.keys() == {"architecture", "module", "settings"}


def settings_of(module: nn.Module) -> dict[str, Any]:
    """What the module was built with: its `config`, or its attributes named like its arguments."""
    if config_class(type(module)) is not None:
        return _fields(module.config)
    if "_constructed_with" in vars(module):
        return dict(vars(module)["_constructed_with"])
    names = [parameter.name for parameter in _parameters(type(module)) if parameter.kind in _NAMED]
    if missing := [name for name in names if not hasattr(module, name)]:
        raise ValueError(
            f"{type(module).__name__} cannot be stored, because its setting {missing[0]!r} is "
            f"lost. Keep it as self.{missing[0]}."
        )
    return {name: getattr(module, name) for name in names}


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    if isinstance(function, type) and inspect.getattr_static(function, "__init__") is (
        nn.Module.__init__
    ):
        return []  # Its signature admits anything, but it takes nothing.
    return list(inspect.signature(function).parameters.values())


def config_class(architecture: type) -> type | None:
    """The dataclass of its settings, if it takes one and not keywords."""
    if [parameter.name for parameter in _parameters(architecture)] != ["config"]:
        return None
    return _dataclass_in(get_type_hints(inspect.getattr_static(architecture, "__init__")), "config")


def _dataclass_in(hints: Mapping[str, Any], name: str) -> type | None:
    options = (hints.get(name), *get_args(hints.get(name)))
    return next((hint for hint in options if isinstance(hint, type) and is_dataclass(hint)), None)


def _dataclass_from(config: type, settings: Mapping[str, Any]) -> Any:
    """YAML and JSON have neither tuples nor dataclasses, so restore both."""
    hints, restored = get_type_hints(config), dict(settings)
    for name, value in settings.items():
        if isinstance(value, list):
            restored[name] = tuple(value)
        elif isinstance(value, dict) and (nested := _dataclass_in(hints, name)):
            restored[name] = _dataclass_from(nested, value)
    return call(config, restored)


def _fields(config: Any) -> dict[str, Any]:
    return {field.name: getattr(config, field.name) for field in fields(config) if field.init}


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, nn.Module):
        return describe(value)
    if is_dataclass(value):
        value = _fields(value)
    if isinstance(value, Mapping):
        return {key: _plain(name, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise ValueError(
        f"The setting {name!r} holds a {type(value).__name__}, which cannot be stored. Use "
        "numbers, strings, lists and dictionaries of them, or registered modules."
    )


def _with_parts(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_parts(item) for item in value]
    if not isinstance(value, dict):
        return value
    if is_blueprint(value):
        return rebuild(value)
    return {key: _with_parts(item) for key, item in value.items()}
