"""What the two Hydra commands share: where the configs are, and how they become objects."""

import re
import sys
from collections.abc import Collection, Mapping
from contextvars import ContextVar
from difflib import get_close_matches
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.errors import InstantiationException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from lbo import registry
from lbo.learned.blueprints import check_keywords
from lbo.problems import Problem
from lbo.training import aliases

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the configs inside the package; a checkout holds them beside it.
CONFIG_PATH = str(_PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf")
# The words of the command line, while one of our commands runs. Hydra's own record would also
# hold those of a user's application that calls us.
OVERRIDES: ContextVar[tuple[str, ...]] = ContextVar("overrides", default=())

# On import, so that a program which has `CONFIG_PATH` only in its search path has these names too.
aliases.install(Path(CONFIG_PATH))


def plain(config: DictConfig) -> dict[str, Any]:
    """The config in built-in containers, with its interpolations resolved."""
    container: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return container


def packaged(group: str, name: str) -> dict[str, Any]:
    """The settings in one file of the package's configs, such as loss/log_gap.yaml."""
    path = Path(CONFIG_PATH, group, f"{name}.yaml")
    if not path.is_file():
        names = ", ".join(sorted(file.stem for file in path.parent.glob("*.yaml")))
        raise ValueError(f"Unknown {group} {name!r}. Choose from: {names}.")
    settings: Any = OmegaConf.to_container(OmegaConf.load(path))
    return settings


def composed(*choices: str) -> DictConfig:
    """The package's own config of `lbo train` for choices such as "model=tian"."""
    # `hydra.compose` would search wherever the running application does, which may be the user's.
    loader = ConfigLoaderImpl(create_config_search_path(CONFIG_PATH))
    return loader.load_configuration("train", list(choices), RunMode.RUN)


def checked(cfg: DictConfig, command: str) -> dict[str, Any]:
    """The plain config of `lbo <command>`, with its `imports` done and no key left unused."""
    own = _keys_of(command)
    referred = referred_keys(cfg)  # A key of the user's own is in use if another refers to it.
    refuse_unknown(typed_sections(cfg), own | referred)
    # One experiment's file may serve both commands.
    refuse_unknown(cfg, _keys_of("train") | _keys_of("evaluate") | referred)
    # A user's own primary config may lack the keys that have come since it was written.
    config = _later_keys(command) | plain(cfg)
    imports = config["imports"]
    config["imports"] = [imports] if isinstance(imports, str) else imports
    import_modules(config["imports"])
    return config


def _later_keys(command: str) -> dict[str, Any]:
    if command == "evaluate":
        later = {"imports": [], "device": "cpu", "give_up": False, "gap_after": None}
        later |= {"train": {}, "train_seeds": [0], "results": None, "draws": None}
        return later | {"tolerances": [], "coverage": 0.95, "confidence": 0.95}
    return {
        "imports": [],
        "loss": {"_target_": None},
        "optimizer": {"_target_": "torch.optim.Adam", "betas": [0.9, 0.99]},
        "scheduler": {"_target_": "lbo.training.schedulers.warmup_cosine"},
    }


def referred_keys(cfg: DictConfig) -> set[str]:
    """The top-level keys that interpolations such as `${seed}` read."""
    return set(re.findall(r"\$\{(?:oc\.select:)?(\w+)", str(OmegaConf.to_container(cfg))))


def typed_keys() -> list[str]:
    """The keys that the command line set, if there is one."""
    keys = [re.split("[=@]", word)[0] for word in OVERRIDES.get() if not word.startswith("~")]
    return [key.lstrip("+") for key in keys if "/" not in key]


def typed_sections(config: Collection[Any]) -> set[str]:
    """The top-level keys in which the command line set something. A user's group is not a key."""
    return {key.split(".")[0] for key in typed_keys()}.intersection(config)


def refuse_unknown(keys: Collection[Any], known: Collection[str], prefix: str = "") -> None:
    """Raise a ValueError for a key that nothing would read."""
    for key in sorted(set(map(str, keys)) - set(known)):
        close = get_close_matches(key, known, 1)
        remedy = (
            f"Did you mean {prefix}{close[0]}?" if close else "Remove it; --help lists the keys."
        )
        raise ValueError(f"Unknown config key {prefix + key!r}. {remedy}")


def _keys_of(command: str) -> set[str]:
    primary: Any = OmegaConf.to_container(OmegaConf.load(Path(CONFIG_PATH, f"{command}.yaml")))
    groups = [group for entry in primary.pop("defaults") if entry != "_self_" for group in entry]
    return {*primary, *groups}


def import_modules(names: Collection[str]) -> None:
    """Import the user's modules, so that what they register has its name."""
    for name in names:
        _look_in_working_folder(name)
        try:
            import_module(name)
        except ImportError as error:
            raise ValueError(
                f"Could not import {name}: {error}. Run in its folder, or add that to PYTHONPATH."
            ) from error


def _look_in_working_folder(path: str) -> None:
    """Python searches the working folder for `python -m lbo`, but not for the `lbo` script."""
    package = path.split(".")[0]
    if (
        package not in sys.modules
        and find_spec(package) is None
        and str(Path.cwd()) not in sys.path
    ):
        sys.path.append(str(Path.cwd()))


def locate(target: str) -> Any:
    """The class or function that a `_target_` names."""
    _look_in_working_folder(target)
    try:
        return hydra.utils.get_object(target)
    except ImportError as error:
        raise ValueError(
            f"Could not find {target}: {error.__cause__ or error}. Check the name, and run in its "
            "module's folder or add that to PYTHONPATH."
        ) from error


def instantiate(node: Any, **arguments: Any) -> Any:
    """Build the object that a config names, or say in one line why that failed."""
    if not isinstance(node, Mapping) or not node.get("_target_"):
        raise ValueError(f"{node} names no class. Give it a _target_.")
    _check_targets(node)
    try:
        return hydra.utils.instantiate(node, _convert_="all", **arguments)
    except InstantiationException as error:
        if isinstance(error.__cause__, ValueError):
            raise error.__cause__ from None
        cause = str(error.__cause__ or error).splitlines()[0]
        raise ValueError(f"Could not build {node['_target_']}: {cause}") from error


def instantiate_within(node: Any) -> Any:
    """The settings, with an object in place of each that has a `_target_`."""
    if isinstance(node, list):
        return [instantiate_within(item) for item in node]
    if not isinstance(node, Mapping):
        return node
    if "_target_" in node:
        return instantiate(node)
    return {name: instantiate_within(value) for name, value in node.items()}


def _check_targets(node: Any) -> None:
    """Refuse unknown settings now: a partial object would find them only when it is called."""
    if isinstance(node, Mapping):
        if "_target_" in node:
            settings = [key for key in node if not re.fullmatch(r"_\w+_", key)]
            check_keywords(locate(node["_target_"]), settings)
        for value in node.values():
            _check_targets(value)


def groups_of(problem: type[Problem], groups: int | None) -> int | None:
    """How many matrices the S of this problem stacks, if it stacks any."""
    if not problem.stacked:
        if groups is not None:
            raise ValueError(f"A {problem.kind} problem has one matrix S. Remove groups.")
        return None
    fixed = problem.block_shape if isinstance(problem.block_shape, tuple) else ()
    if groups is None and not fixed:
        raise ValueError(f"A {problem.kind} problem stacks several matrices. Set their `groups`.")
    if fixed and groups not in (None, fixed[0]):
        raise ValueError(f"A {problem.kind} problem stacks {fixed[0]} matrices. Remove groups.")
    return groups or fixed[0]


def chosen_problem(node: Mapping[str, Any]) -> tuple[type[Problem], dict[str, Any]]:
    """The class that the `problem` config names, and the config of its settings."""
    settings = {k: v for k, v in node.items() if k not in ("_target_", "kind", "binding")}
    if node.get("_target_") is None:
        problem = registry.problems.find(node["kind"])
    else:
        problem = locate(node["_target_"])
        if not (isinstance(problem, type) and issubclass(problem, Problem)):
            raise ValueError(f"{node['_target_']} must be a subclass of lbo.problems.Problem.")
        if "problem.kind" in typed_keys() and node["kind"] != problem.kind:
            raise ValueError("problem.kind and problem._target_ disagree. Give only one of them.")
    check_keywords(problem, settings)
    return problem, settings
