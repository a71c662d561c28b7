"""Lightning's trainer, fitted to where it runs: the device, the launcher, Slurm and signals."""

import hashlib
import json
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from hydra.core.hydra_config import HydraConfig
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import SIGTERMException

from lbo.learned.blueprints import check_keywords
from lbo.training.command import in_sweep
from lbo.training.config import instantiate_within, refuse_unknown
from lbo.training.spawning import able_to_spawn


def build_trainer(config: dict[str, Any], out: Path, **arguments: Any) -> Trainer:
    """The trainer of `config["trainer"]`, with `arguments` such as its logger and callbacks."""
    settings = instantiate_within(config["trainer"])
    check_keywords(Trainer, settings)
    refuse_unknown(settings, settings.keys() - arguments.keys(), "trainer.")
    settings |= arguments
    settings["accelerator"] = _with_float64(settings.get("accelerator", "auto"))
    settings["callbacks"] = [*settings["callbacks"], _FailOnSigterm()]
    root = settings.get("default_root_dir") or out
    settings["default_root_dir"] = requeue_folder(config, out) or root
    trainer = Trainer(**settings)
    if changes := _for_slurm(trainer, settings):
        trainer = Trainer(**settings | changes)
    if _reruns_the_command(trainer) and in_sweep():
        raise ValueError(
            "trainer.strategy=ddp would start the whole sweep again in each process. "
            "Choose trainer.strategy=ddp_spawn."
        )
    return trainer


def requeue_folder(config: dict[str, Any], out: Path) -> Path | None:
    """Where Lightning leaves a checkpoint on Slurm's requeue signal, and resumes from any it finds.

    So it is named after the job and its settings. It lies beside `out`, because the requeued job
    may get a new folder, named after the time.
    """
    if "SLURM_JOB_ID" not in os.environ:
        return None
    settings = hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()[:12]
    parent = Path(config["trainer"].get("default_root_dir") or out.parent)
    return parent / f"requeue-{os.environ['SLURM_JOB_ID']}-{settings}"


@contextmanager
def launching(trainer: Trainer) -> Iterator[None]:
    """Let the trainer start its other processes."""
    if not (_reruns_the_command(trainer) and HydraConfig.initialized()):
        with able_to_spawn():
            yield
        return
    # Lightning appends overrides to the command, and Hydra takes none after a flag's value.
    overrides = HydraConfig.get().overrides
    program, *words = sys.argv
    words.sort(key=lambda word: word in [*overrides.task, *overrides.hydra])
    main = sys.modules["__main__"]
    module = main.__spec__
    if program == "lbo train":  # Not a file, so the others run `python -m lbo train`.
        module, words = find_spec("lbo.__main__"), ["train", *words]
    with (
        mock.patch.object(sys, "argv", [program, *words]),
        mock.patch.object(main, "__spec__", module),
    ):
        yield


def _with_float64(accelerator: Any) -> Any:
    """Lightning's "gpu" and "auto" prefer Apple's MPS, which has no float64."""
    if accelerator == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    if accelerator == "mps" or (accelerator in ("gpu", "cuda") and not torch.cuda.is_available()):
        raise ValueError(
            f"trainer.accelerator={accelerator} needs a CUDA device: training is in float64, "
            "which Apple's MPS lacks. Choose trainer=cpu."
        )
    return "cuda" if accelerator == "gpu" else accelerator


def _for_slurm(trainer: Trainer, settings: dict[str, Any]) -> dict[str, Any]:
    """Lightning takes Slurm's tasks for its processes, even when it is to start them itself."""
    environment = getattr(trainer.strategy, "cluster_environment", None)
    if not isinstance(environment, SLURMEnvironment):
        return {}
    tasks, processes = environment.world_size(), trainer.num_devices * trainer.num_nodes
    if tasks == 1 and trainer.num_nodes == 1:
        plugins = settings.get("plugins") or []
        plugins = plugins if isinstance(plugins, list) else [plugins]
        return {"plugins": [*plugins, LightningEnvironment()]}
    if tasks != processes:
        raise ValueError(
            f"The Slurm job has {tasks} tasks, but the trainer has {processes} processes. Ask for "
            "one task, or for one task for each device."
        )
    return {"strategy": "ddp"} if settings.get("strategy") == "ddp_spawn" else {}


def _reruns_the_command(trainer: Trainer) -> bool:
    strategy = trainer.strategy
    if not isinstance(strategy, DDPStrategy) or strategy.cluster_environment is None:
        return False
    return strategy._start_method == "popen" and not (
        strategy.cluster_environment.creates_processes_externally
    )


class _FailOnSigterm(Callback):
    """Lightning answers SIGTERM with a clean exit, which would pass for success."""

    def on_exception(self, trainer: Trainer, task: LightningModule, error: BaseException) -> None:
        if isinstance(error, SIGTERMException):
            error.code = 128 + signal.SIGTERM
            print(
                "Ended by SIGTERM before the weights were written. The same command with the same "
                "hydra.run.dir resumes from the last whole epoch.",
                file=sys.stderr,
            )
