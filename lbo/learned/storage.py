"""Reading and writing trained networks. Loading never runs code from the file."""

import json
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from lbo import registry
from lbo.learned import blueprints
from lbo.learned.architecture import Architecture
from lbo.released.weights import migrated

FORMAT_VERSION = 2
SHIPPED = Path(__file__).parent / "weights"
# The registered architecture of each role where none is named, as in format version 1.
DEFAULT_ARCHITECTURES = {"solver": "unrolled", "penalty": "penalty"}


@dataclass(frozen=True)
class Trained:
    """A network and the record of its training.

    Attributes
    ----------
    network : torch.nn.Module
        An `Architecture` for a solver, and any other module for a penalty.
    problem : str
        The kind of problem that it was trained on.
    training : dict
        The whole config of the run.
    curve : list of dict
        By epoch: the validation scores, and how many updates were made and skipped.
    """

    network: Any
    problem: str
    training: dict[str, Any]
    curve: list[dict[str, float]] = field(default_factory=list)

    @property
    def role(self) -> str:
        """What the network is for: "solver" or "penalty"."""
        return "solver" if isinstance(self.network, Architecture) else "penalty"

    def header(self) -> dict[str, Any]:
        """All but the tensors, in plain containers."""
        return {
            "format_version": FORMAT_VERSION,
            "role": self.role,
            "problem": self.problem,
            "network": blueprints.describe(self.network),
            "training": self.training,
            "curve": self.curve,
        }

    def to_bytes(self) -> bytes:
        """The contents of a .safetensors file."""
        # safetensors refuses views, and the shared memory of tied weights.
        tensors = {
            name: value.cpu().clone(memory_format=torch.contiguous_format)
            for name, value in self.network.state_dict().items()
        }
        return save(tensors, metadata={"lbo": json.dumps(self.header())})


def build(role: str, settings: dict[str, Any]) -> Any:
    """An untrained network of the role's default architecture."""
    if role not in DEFAULT_ARCHITECTURES:
        raise ValueError(f"Unknown role {role!r}. Choose from: {', '.join(DEFAULT_ARCHITECTURES)}.")
    return blueprints.construct(registry.architectures[DEFAULT_ARCHITECTURES[role]], settings)


def load(path: str | Path, role: str | None = None) -> Trained:
    """Read a weights file (.safetensors) or a training checkpoint (.ckpt).

    Parameters
    ----------
    path : str or Path
        A file that `lbo train` wrote, in this release or an earlier one.
    role : {"solver", "penalty"}, optional
        What the file must hold. By default either.

    Returns
    -------
    Trained
        The `network`, on the CPU; the kind of `problem` and the config `training` that made it;
        and its `curve` of scores by epoch.

    Raises
    ------
    ValueError
        If the file is missing or damaged, is from a newer release, has another `role`, or names
        an architecture that no imported module has registered.
    """
    path = Path(path)
    if not path.is_file():
        raise ValueError(
            f"There is no file {path}. Pass a .safetensors or .ckpt file of lbo train."
        )
    with _refusing_damage(path):
        header, tensors = _read_checkpoint(path) if path.suffix == ".ckpt" else _read_weights(path)
        version = int(header["format_version"])
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade lbo."
        )
    with _refusing_damage(path):
        found, blueprint = header["role"], header["network"]
        record = header["problem"], header["training"], header["curve"]
        if version == 1:
            blueprint = {"architecture": DEFAULT_ARCHITECTURES[found], "settings": blueprint}
        blueprint = migrated(blueprint)
    if role not in (None, found):
        raise ValueError(f"{path} holds a {found} network. Pass a {role}'s weights.")
    return Trained(_restore(path, blueprint, tensors), *record)


def _restore(path: Path, blueprint: dict[str, Any], tensors: dict[str, Tensor]) -> nn.Module:
    try:
        with blueprints.own_random_numbers():
            network = blueprints.rebuild(blueprint)
        network.load_state_dict(tensors)
    except ValueError as error:
        raise ValueError(f"Could not load {path}. {error}") from error
    except (RuntimeError, LookupError, TypeError) as error:
        raise ValueError(
            f"The weights in {path} do not fit their architecture: the file is damaged, or the "
            "class has changed since. Restore the class, or train again."
        ) from error
    return network.eval()


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        SafetensorError,
        pickle.UnpicklingError,
        EOFError,
        OSError,
        RuntimeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise ValueError(
            f"{path} is truncated, damaged, or not a file that lbo train wrote "
            f"({type(error).__name__}). Copy it again, or train again."
        ) from error


def ships(problem: str, role: str) -> bool:
    """Whether the package has a trained network for this kind of problem.

    `role` is the second half of the file's name, such as "solver", "tian" or "penalty".
    """
    return (SHIPPED / f"{problem}_{role}.safetensors").is_file()


def shipped_path(problem: str, role: str) -> Path:
    """Where the package keeps its trained network for this kind of problem."""
    if not ships(problem, role):
        raise ValueError(
            f"No {role} weights ship for a {problem} problem. Train some with "
            f"`lbo train {registry.problem_choice(problem)} model={role}`, and pass their path."
        )
    return SHIPPED / f"{problem}_{role}.safetensors"


@cache
def shipped(problem: str, role: str) -> Any:
    """The package's trained network. It is shared, so copy it before changing it."""
    return load(shipped_path(problem, role)).network


def _read_weights(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    with safe_open(path, "pt") as file:
        names = file.keys()
        return json.loads(file.metadata()["lbo"]), {name: file.get_tensor(name) for name in names}


def _read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    tensors = checkpoint["state_dict"]
    names = [name for name in tensors if name.startswith("network.")]
    return checkpoint["lbo"], {name.removeprefix("network."): tensors[name] for name in names}
