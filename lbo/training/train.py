"""`lbo train`: fit a network with Lightning, and store its weights."""

import logging
import sys
import warnings
from pathlib import Path

import torch
from lightning import Callback, seed_everything
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig

from lbo.files.writers.atomic import write_atomically
from lbo.learned import storage
from lbo.training.assembly import starting_point, task_of
from lbo.training.best import KeepBest, Outcome, outcome_of
from lbo.training.command import hydra_job, run_hydra
from lbo.training.config import checked, instantiate
from lbo.training.dashboard import Dashboard
from lbo.training.resuming import resumed
from lbo.training.tracking import RememberWandbRun, log_model, shows_figures, tracked
from lbo.training.trainers import build_trainer, launching, requeue_folder

_WEIGHTS = "weights.safetensors"


def train(cfg: DictConfig, out: Path) -> Path:
    """Train as `cfg` says, resuming from a checkpoint in `out`. Returns the weights file.

    It holds the weights that validated best, which may be those that the run began with.
    With `trainer.fast_dev_run` it only tries a batch, and that file is not written.
    """
    weights = out / _WEIGHTS
    _fit(cfg, weights)
    return weights


def _fit(cfg: DictConfig, weights: Path) -> float | None:
    """Returns the validation score of the weights that it wrote, if they have one."""
    out, score = weights.parent, None
    config = checked(cfg, "train")
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    seed_everything(config["seed"], verbose=False)
    if config["threads"]:
        torch.set_num_threads(config["threads"])
    checkpoint = out / "checkpoints" / "last.ckpt"
    trial = config["trainer"].get("fast_dev_run")
    resume = not trial and checkpoint.exists()
    trained = starting_point(config, cfg)
    if resume:
        trained = resumed(trained, cfg, checkpoint)
    config = trained.training
    task, data = task_of(trained), instantiate(config["data"])
    resumes = checkpoint if resume else _requeued(requeue_folder(config, out))
    if resumes is not None:
        rank_zero_only(print)(f"Resuming from {resumes}.")
    with tracked(config, out, resumes) as logger, warnings.catch_warnings():
        # Batches cost little to make, and a folder with a checkpoint is how a run resumes.
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings(
            "ignore", ".*(exists and is not empty|dirpath has changed|LeafSpec)"
        )
        callbacks = _callbacks(trained, checkpoint, logger)
        trainer = build_trainer(config, out, logger=logger, callbacks=callbacks)
        with launching(trainer):
            trainer.fit(task, data, ckpt_path=checkpoint if resume else None, weights_only=True)
        if trainer.is_global_zero and not trial:
            outcome = outcome_of(checkpoint, task.score)
            write_atomically(weights, outcome.trained.to_bytes())
            _report(outcome)
            log_model(logger, [weights, checkpoint])
            _clear(requeue_folder(config, out))
            score = outcome.kept
    return score


def _callbacks(trained: storage.Trained, checkpoint: Path, logger: Logger) -> list[Callback]:
    config = trained.training
    last = ModelCheckpoint(
        checkpoint.parent,
        checkpoint.stem,
        save_on_train_epoch_end=True,
        enable_version_counter=False,
    )
    callbacks = [last, RememberWandbRun()]
    if not config["trainer"].get("fast_dev_run"):
        callbacks.append(KeepBest(checkpoint.with_name("best.safetensors")))
        if trained.role == "solver" and shows_figures(logger):
            callbacks.append(Dashboard())
    return [*callbacks, *map(instantiate, config["callbacks"].values())]


def _requeued(folder: Path | None) -> Path | None:
    """The checkpoint that a requeued Slurm job left, from which Lightning goes on by itself."""
    left = [] if folder is None else folder.glob("hpc_ckpt_*.ckpt")
    return max(left, key=lambda path: path.stat().st_mtime, default=None)


def _clear(requeued: Path | None) -> None:
    if requeued is not None and requeued.is_dir():
        for checkpoint in requeued.glob("hpc_ckpt_*.ckpt"):
            checkpoint.unlink()
        if not any(requeued.iterdir()):
            requeued.rmdir()


def _report(outcome: Outcome) -> None:
    print(outcome.summary())
    if warning := outcome.warning():
        print(f"warning: {warning}", file=sys.stderr)


def _job(cfg: DictConfig) -> float | None:
    with hydra_job() as out:
        score = _fit(cfg, out / _WEIGHTS)
        if cfg.trainer.get("fast_dev_run"):
            print("The trial ran. With trainer.fast_dev_run, no weights are written.")
        else:
            rank_zero_only(print)(f"Weights: {out / _WEIGHTS}")
    return score


def main(cfg_passthrough: DictConfig | None = None) -> None:
    """The command line of `train`."""
    run_hydra(_job, "train", cfg_passthrough)
