"""Reading and writing trained networks. Loading never runs code from the file."""

import json
import pickle
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from lbo.learned.penalty_network import PenaltyConfig, PenaltyNetwork
from lbo.learned.unrolled.network import UnrolledConfig, UnrolledNetwork

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "weights"

Network = UnrolledNetwork | PenaltyNetwork
ARCHITECTURES: dict[str, tuple[Any, Any]] = {
    "solver": (UnrolledNetwork, UnrolledConfig),
    "penalty": (PenaltyNetwork, PenaltyConfig),
}


@dataclass(frozen=True)
class Trained:
    """A network, the kind of problem and the config that trained it, and its scores by epoch."""

    network: Network
    problem: str
    training: dict[str, Any]
    curve: list[dict[str, float]] = field(default_factory=list)

    @property
    def role(self) -> str:
        return "solver" if isinstance(self.network, UnrolledNetwork) else "penalty"

    def header(self) -> dict[str, Any]:
        """All but the tensors, in plain containers."""
        return {
            "format_version": FORMAT_VERSION,
            "role": self.role,
            "problem": self.problem,
            "network": asdict(self.network.config),
            "training": self.training,
            "curve": self.curve,
        }

    def to_bytes(self) -> bytes:
        """The contents of a .safetensors file."""
        tensors = {name: value.cpu() for name, value in self.network.state_dict().items()}
        return save(tensors, metadata={"lbo": json.dumps(self.header())})


def build(role: str, settings: dict[str, Any]) -> Network:
    """An untrained network."""
    if role not in ARCHITECTURES:
        raise ValueError(f"Unknown role {role!r}. Choose from: {', '.join(ARCHITECTURES)}.")
    network, config = ARCHITECTURES[role]
    return network(config(**settings))


def load(path: str | Path, role: str | None = None) -> Trained:
    """Read a weights file (.safetensors) or a training checkpoint (.ckpt).

    Raises ValueError if the file is damaged, is from a newer release, or has another `role`.
    """
    path = Path(path)
    if not path.is_file():
        raise ValueError(
            f"There is no file {path}. Pass a .safetensors or .ckpt file of lbo train."
        )
    try:
        header, tensors = _read_checkpoint(path) if path.suffix == ".ckpt" else _read_weights(path)
        version = int(header["format_version"])
        if version <= FORMAT_VERSION:
            network = build(header["role"], header["network"])
            network.load_state_dict(tensors)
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
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade lbo."
        )
    if role not in (None, header["role"]):
        raise ValueError(f"{path} holds a {header['role']} network. Pass a {role}'s weights.")
    return Trained(network, header["problem"], header["training"], header["curve"])


def shipped_path(problem: str, role: str) -> Path:
    """Where the package keeps its trained network for this kind of problem."""
    path = SHIPPED / f"{problem}_{role}.safetensors"
    if not path.is_file():
        raise ValueError(
            f"No {role} weights ship for a {problem} problem. "
            f"Train some with `lbo train problem={problem} model={role}`, and pass their path."
        )
    return path


@cache
def shipped(problem: str, role: str) -> Network:
    """The package's trained network. It is shared, so copy it before changing it."""
    return load(shipped_path(problem, role), role).network


def _read_weights(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    with safe_open(path, "pt") as file:
        names = file.keys()
        return json.loads(file.metadata()["lbo"]), {name: file.get_tensor(name) for name in names}


def _read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    tensors = checkpoint["state_dict"]
    return checkpoint["lbo"], {name.removeprefix("network."): tensors[name] for name in tensors}
