"""The network that a run starts from: as `model.network` describes it, or as `init` stores it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import nn

from lbo import registry
from lbo.learned import blueprints, storage
from lbo.learned.architecture import Architecture
from lbo.released.networks import declared
from lbo.training.config import CONFIG_PATH, locate, packaged, refuse_unknown, typed_keys


def first_network(model: Mapping[str, Any], problem: str, init: str | None) -> nn.Module:
    """A new network, or the one that `init` names for fine-tuning."""
    refuse_unknown(model, ("role", "network", "optimisation"), "model.")
    role = model.get("role", "solver")
    if role not in storage.DEFAULT_ARCHITECTURES:
        raise ValueError(f"Unknown role {role!r}. Choose from: solver, penalty.")
    node = _without_default_model(model["network"], role)
    if init is not None:
        return _fine_tuned(node, role, problem, init)
    network = _built(node) if "_target_" in node else storage.build(role, _settings(node))
    if isinstance(network, Architecture) != (role == "solver"):
        raise ValueError(
            f"{type(network).__name__} does not fit model.role={role}. A solver's network, and no "
            "other, subclasses lbo.learned.Architecture."
        )
    return network


def as_config(value: Any) -> Any:
    """The `model.network` that gives the architecture of a blueprint."""
    if isinstance(value, list):
        return [as_config(item) for item in value]
    if not isinstance(value, dict):
        return value
    if not blueprints.is_blueprint(value):
        return {key: as_config(item) for key, item in value.items()}
    target = f"{value['module']}.{blueprints.architecture_of(value).__qualname__}"
    return {"_target_": target} | as_config(value["settings"])


def _without_default_model(node: dict[str, Any], role: str) -> dict[str, Any]:
    """Hydra merges, so a new `_target_` comes with the settings of the default model's class."""
    default = packaged("model", role)["network"]
    if not default.keys() <= node.keys():
        return node
    architecture = _architecture(node)
    try:
        takes_settings = blueprints.config_class(architecture) or architecture
        blueprints.check_keywords(takes_settings, default.keys() - {"_target_"})
    except ValueError:
        return _chosen(node, default) | {"_target_": node["_target_"]}
    return node


def _architecture(node: Mapping[str, Any]) -> type[nn.Module]:
    architecture = locate(node["_target_"])
    if not (isinstance(architecture, type) and issubclass(architecture, nn.Module)):
        raise ValueError(f"{node['_target_']} must be a subclass of torch.nn.Module.")
    return architecture


def _built(node: Any) -> Any:
    """The node, with a module in place of each mapping that has a `_target_`."""
    if isinstance(node, list):
        return [_built(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_target_" not in node:
        return _settings(node)
    return blueprints.construct(_architecture(node), _settings(node))


def _settings(node: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _built(value) for name, value in node.items() if name != "_target_"}


def _fine_tuned(node: Mapping[str, Any], role: str, problem: str, init: str) -> nn.Module:
    """The stored network, with those settings changed that the user chose and its weights allow."""
    path = _shipped_path(node, role, problem) if init == "shipped" else init
    stored = storage.load(path, role)
    if stored.problem != problem:
        raise ValueError(
            f"{path} was trained for the {stored.problem} problem, but this run is for {problem}. "
            f"Choose {registry.problem_choice(stored.problem)}, or other weights."
        )
    architecture, default = type(stored.network), packaged("model", role)["network"]
    if "_target_" in _chosen(node, default):
        if _architecture(node) is not architecture:
            raise _mismatch(init, architecture, ["_target_"])
        default = _packaged_settings(architecture)
    chosen = {name: value for name, value in _chosen(node, default).items() if name != "_target_"}
    current = as_config(blueprints.describe(stored.network))
    changed = {name: value for name, value in chosen.items() if current.get(name) != value}
    if not changed:
        return stored.network
    if not changed.keys() <= current.keys():
        raise _mismatch(init, architecture, list(changed.keys() - current.keys()))
    settings = blueprints.settings_of(stored.network) | _settings(changed)
    network = blueprints.construct(architecture, settings)
    try:
        network.load_state_dict(stored.network.state_dict())
    except RuntimeError as error:
        raise _mismatch(init, architecture, list(changed)) from error
    return network


def _shipped_path(node: Mapping[str, Any], role: str, problem: str) -> Path:
    name = declared(_architecture(node), "shipped_as") if "_target_" in node else role
    return storage.shipped_path(problem, name)


def _chosen(node: Mapping[str, Any], default: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that were typed, or that differ from those of a model's file."""
    typed = {key.split(".")[2] for key in typed_keys() if key.startswith("model.network.")}
    return {k: v for k, v in node.items() if k in typed or k not in default or default[k] != v}


def _packaged_settings(architecture: type) -> dict[str, Any]:
    """The `network` of the file in conf/model/ that names this class, if there is one."""
    for path in sorted(Path(CONFIG_PATH, "model").glob("*.yaml")):
        model = packaged("model", path.stem)
        network = model.get("model", model).get("network", {})  # A file may set global keys too.
        if "_target_" in network and locate(network["_target_"]) is architecture:
            return network
    return {}


def _mismatch(init: str, architecture: type, names: list[str]) -> ValueError:
    keys = ", ".join(f"model.network.{name}" for name in sorted(names))
    return ValueError(
        f"The weights of init={init}, for {architecture.__name__}, do not fit {keys}. "
        "Leave the model as it is stored, or start afresh with init=null."
    )
