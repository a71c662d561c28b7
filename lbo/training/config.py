"""What the two Hydra entry points share: where the configs are, and how errors end a run."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the configs inside the package; a checkout holds them beside it.
CONFIG_PATH = str(_PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf")


def plain(config: DictConfig) -> dict[str, Any]:
    """The config in built-in containers, with its interpolations resolved."""
    container: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return container


def instantiate(node: Any, **arguments: Any) -> Any:
    """Build the object that a config names, or say in one line why that failed."""
    try:
        return hydra.utils.instantiate(node, _convert_="all", **arguments)
    except InstantiationException as error:
        if isinstance(error.__cause__, ValueError):
            raise error.__cause__ from None
        cause = str(error.__cause__ or error).splitlines()[0]
        raise ValueError(f"Could not build {node['_target_']}: {cause}") from error


@contextmanager
def hydra_job() -> Iterator[Path]:
    """Give the job's output folder, and end with one line if its settings or input are bad."""
    try:
        yield Path(HydraConfig.get().runtime.output_dir)
    except (ValueError, OmegaConfBaseException) as error:
        sys.exit(f"error: {str(error).splitlines()[0]}")
