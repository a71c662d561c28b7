"""The network that a run starts from: as `model.network` describes it, or as `init` stores it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from torch import nn

from lbo.learned import blueprints, storage
from lbo.learned.architecture import Architecture
from lbo.training.config import CONFIG_PATH, locate, refuse_unknown, typed_keys


def first_network(model: Mapping[str, Any], problem: str, init: str | None) -> nn.Module:
    """A new network, or the one that `init` names for fine-tuning."""
    refuse_unknown(model, ("role", "network", "optimisation"), "model.")
    role = model.get("role", "solver")
    if role not in storage.DEFAULT_ARCHITECTURES:
        raise ValueError(f"Unknown role {role!r}. Choose from: solver, penalty.")
    if init is not None:
        return _fine_tuned(model["network"], role, problem, init)
    node = model["network"]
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


def _built(node: Any) -> Any:
    """The node, with a module in place of each mapping that has a `_target_`."""
    if isinstance(node, list):
        return [_built(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_target_" not in node:
        return _settings(node)
    architecture = locate(node["_target_"])
    if not (isinstance(architecture, type) and issubclass(architecture, nn.Module)):
        raise ValueError(f"{node['_target_']} must be a subclass of torch.nn.Module.")
    return blueprints.construct(architecture, _settings(node))


def _settings(node: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _built(value) for name, value in node.items() if name != "_target_"}


def _fine_tuned(node: Mapping[str, Any], role: str, problem: str, init: str) -> nn.Module:
    """The stored network, with those settings changed that the user chose and its weights allow."""
    path = storage.shipped_path(problem, role) if init == "shipped" else init
    stored = storage.load(path, role)
    if stored.problem != problem:
        raise ValueError(
            f"{path} was trained for the {stored.problem} problem, but this run is for {problem}. "
            f"Choose problem={stored.problem}, or other weights."
        )
    chosen, current = _chosen(node, role), as_config(blueprints.describe(stored.network))
    architecture = type(stored.network)
    if "_target_" in chosen and locate(chosen.pop("_target_")) is not architecture:
        raise _mismatch(init, architecture, ["_target_"])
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


def _chosen(node: Mapping[str, Any], role: str) -> dict[str, Any]:
    """The settings that were typed, or that differ from those of the role's default model."""
    default: Any = OmegaConf.load(Path(CONFIG_PATH, "model", f"{role}.yaml"))
    typed = {key.split(".")[2] for key in typed_keys() if key.startswith("model.network.")}
    if node.get("_target_", default.network._target_) != default.network._target_:
        return dict(node)
    return {k: v for k, v in node.items() if k in typed or default.network.get(k) != v}


def _mismatch(init: str, architecture: type, names: list[str]) -> ValueError:
    keys = ", ".join(f"model.network.{name}" for name in sorted(names))
    return ValueError(
        f"The weights of init={init}, for {architecture.__name__}, do not fit {keys}. "
        "Leave the model as it is stored, or start afresh with init=null."
    )
