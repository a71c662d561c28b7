"""How the two Hydra commands start, and how a failure ends a run or one job of a sweep."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import CompactHydraException
from hydra.types import RunMode
from lightning.fabric.utilities.exceptions import MisconfigurationException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from lbo.training.aliases import giving_way_to
from lbo.training.config import CONFIG_PATH, OVERRIDES

# Their messages say what to change, and a traceback would only hide that.
_USERS_TO_MEND = (
    ValueError,
    OSError,
    MemoryError,
    OmegaConfBaseException,
    MisconfigurationException,
)


class JobError(CompactHydraException):
    """Hydra prints it without a traceback and exits with 1, after the other jobs of a sweep."""


def run_hydra(
    job: Callable[[DictConfig], float | None], command: str, cfg: DictConfig | None
) -> None:
    """Run `job` as the command line says, or once on `cfg` if that is given.

    A job returns the score that a sweeper such as Optuna's minimises.
    """
    with _help_as_text(), giving_way_to(_users_folders()):
        hydra.main(CONFIG_PATH, command, version_base="1.3")(job)(cfg)


def _users_folders() -> list[Path]:
    """The folders of configs that Hydra's flags name."""
    flags = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    flags.add_argument("--config-dir", "-cd", "--config-path", "-cp", action="append", type=Path)
    try:
        return flags.parse_known_args(sys.argv[1:])[0].config_dir or []
    except argparse.ArgumentError:  # Hydra's own parser will report it.
        return []


def in_sweep() -> bool:
    """Whether this is one job of `--multirun`."""
    return HydraConfig.initialized() and HydraConfig.get().mode is RunMode.MULTIRUN


@contextmanager
def hydra_job() -> Iterator[Path]:
    """Give the job's output folder, and end with one line if its settings or input are bad."""
    token = OVERRIDES.set(tuple(HydraConfig.get().overrides.task))
    try:
        yield Path(HydraConfig.get().runtime.output_dir)
    except Exception as error:
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        if in_sweep():  # Hydra itself reports only the first job that failed.
            print(f"Job {HydraConfig.get().job.num} failed: {cause}", file=sys.stderr)
        if not isinstance(error, _USERS_TO_MEND):
            raise
        # An exit would end the whole sweep.
        raise (JobError if in_sweep() else SystemExit)(f"error: {cause}") from None
    finally:
        OVERRIDES.reset(token)


@contextmanager
def _help_as_text() -> Iterator[None]:
    """Hydra 1.3 gives one flag a lazy object as its help, which Python 3.14's argparse refuses."""
    add_argument = argparse.ArgumentParser.add_argument

    def add_with_text(parser: argparse.ArgumentParser, *flags: str, **options: Any) -> Any:
        if not isinstance(options.get("help"), str | None):
            options["help"] = str(options["help"])
        return add_argument(parser, *flags, **options)

    with mock.patch.object(argparse.ArgumentParser, "add_argument", add_with_text):
        yield
