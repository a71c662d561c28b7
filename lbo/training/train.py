"""`lbo train`: fit a network with Lightning, and store its weights."""

import logging
import warnings
from pathlib import Path
from typing import Any

import hydra
import torch
from lightning import Trainer, seed_everything
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import ModelCheckpoint
from omegaconf import DictConfig

from lbo.files.atomic import write_atomically
from lbo.learned import storage
from lbo.training.config import CONFIG_PATH, hydra_job, instantiate, plain
from lbo.training.tasks import TASKS, Optimisation
from lbo.training.tracking import log_model, tracked

# A run resumes only if these settings are those of its checkpoint.
_DEFINING = ("problem", "model", "data", "seed", "init")


def train(cfg: DictConfig, out: Path) -> Path:
    """Train as `cfg` says, resuming from a checkpoint in `out`. Returns the weights file."""
    config = plain(cfg)
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    seed_everything(config["seed"], verbose=False)
    if config["threads"]:
        torch.set_num_threads(config["threads"])
    trained = _untrained(config)
    task = TASKS[trained.role](trained, Optimisation(**config["model"]["optimisation"]))
    data = instantiate(config["data"])
    checkpoint, weights = out / "checkpoints" / "last.ckpt", out / "weights.safetensors"
    resume = _resumable(checkpoint, config)
    callbacks = [
        ModelCheckpoint(
            checkpoint.parent,
            checkpoint.stem,
            save_on_train_epoch_end=True,
            enable_version_counter=False,
        ),
        *(instantiate(callback) for callback in config["callbacks"].values()),
    ]
    with tracked(config, out) as logger, warnings.catch_warnings():
        # Batches cost little to make, and a folder with a checkpoint is how a run resumes.
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", ".*(exists and is not empty|LeafSpec)")
        trainer = Trainer(**config["trainer"], logger=logger, callbacks=callbacks)
        trainer.fit(task, data, ckpt_path=checkpoint if resume else None, weights_only=True)
        if trainer.is_global_zero:
            # Spawned processes report back only through the checkpoint.
            write_atomically(weights, storage.load(checkpoint).to_bytes())
            log_model(logger, [weights, checkpoint])
    return weights


def _untrained(config: dict[str, Any]) -> storage.Trained:
    """A new network, or the one that `init` names for fine-tuning."""
    problem, role, init = config["problem"]["kind"], config["model"]["role"], config["init"]
    if init is None:
        network = storage.build(role, config["model"]["network"])
    else:
        path = storage.shipped_path(problem, role) if init == "shipped" else init
        network = storage.load(path, role).network
    return storage.Trained(network, problem, config)


def _resumable(checkpoint: Path, config: dict[str, Any]) -> bool:
    if not checkpoint.exists():
        return False
    earlier = storage.load(checkpoint).training
    changed = [key for key in _DEFINING if earlier.get(key) != config[key]]
    if changed:
        raise ValueError(
            f"{checkpoint} comes from a run with another {' and '.join(changed)}. "
            "Resume with that run's settings, or choose a new hydra.run.dir."
        )
    return True


@hydra.main(version_base="1.3", config_path=CONFIG_PATH, config_name="train")
def main(cfg: DictConfig) -> None:
    """The command line of `train`."""
    with hydra_job() as out:
        print(f"Weights: {train(cfg, out)}")
