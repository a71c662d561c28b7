"""`lbo train`: fit a network with Lightning, and store its weights."""

import logging
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import hydra
import torch
from lightning import Trainer, seed_everything
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import ModelCheckpoint
from omegaconf import DictConfig

from lbo.files.atomic import write_atomically
from lbo.learned import blueprints, storage
from lbo.training.config import CONFIG_PATH, checked, chosen_problem, hydra_job, instantiate
from lbo.training.networks import as_config, first_network
from lbo.training.tasks import TASKS, Optimisation, Recipe, Task
from lbo.training.tracking import log_model, tracked

# A run resumes only if these settings are those of its checkpoint.
_DEFINING = ("problem", "model", "data", "seed", "init")


def train(cfg: DictConfig, out: Path) -> Path:
    """Train as `cfg` says, resuming from a checkpoint in `out`. Returns the weights file."""
    config = checked(cfg, "train")
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    seed_everything(config["seed"], verbose=False)
    if config["threads"]:
        torch.set_num_threads(config["threads"])
    task = _task(config)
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


def _task(config: dict[str, Any]) -> Task:
    """What `config` asks to train. The actual problem and network are written back to it."""
    problem, settings = chosen_problem(config["problem"])
    model = config["model"]
    network = first_network(model, problem.kind, config["init"])
    config["problem"]["kind"] = problem.kind
    model["network"] = as_config(blueprints.describe(network))
    recipe = Recipe(
        partial(problem, **settings),
        None if config["loss"] == {"_target_": None} else instantiate(config["loss"]),
        instantiate(config["optimizer"], _partial_=True),
        instantiate(config["scheduler"], _partial_=True),
    )
    trained = storage.Trained(network, problem.kind, config)
    optimisation = blueprints.call(Optimisation, model["optimisation"])
    return TASKS[trained.role](trained, optimisation, recipe)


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
