"""`lbo train`: fit a network with Lightning, and store its weights."""

import logging
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, seed_everything
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig, OmegaConf

from lbo.files.writers.atomic import write_atomically
from lbo.learned import Architecture, DualAscentNetwork, blueprints, storage
from lbo.problems import SpectralProblem
from lbo.training.best import KeepBest, Outcome, outcome_of
from lbo.training.command import hydra_job, run_hydra
from lbo.training.config import (
    checked,
    chosen_problem,
    groups_of,
    instantiate,
    instantiate_within,
    packaged,
    plain,
    refuse_unknown,
    typed_keys,
)
from lbo.training.dual_gain import DualGain, DualGainTask
from lbo.training.dashboard import Dashboard
from lbo.training.networks import as_config, first_network
from lbo.training.resuming import resumed
from lbo.training.tasks import TASKS, Optimisation, Recipe, Task
from lbo.training.tracking import RememberWandbRun, log_model, shows_figures, tracked
from lbo.training.trainers import build_trainer, launching, requeue_folder


def train(cfg: DictConfig, out: Path) -> Path:
    """Train as `cfg` says, resuming from a checkpoint in `out`. Returns the weights file.

    It holds the weights that validated best, which may be those that the run began with.
    With `trainer.fast_dev_run` it only tries a batch, and that file is not written.
    """
    config = checked(cfg, "train")
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    seed_everything(config["seed"], verbose=False)
    if config["threads"]:
        torch.set_num_threads(config["threads"])
    checkpoint, weights = out / "checkpoints" / "last.ckpt", out / "weights.safetensors"
    trial = config["trainer"].get("fast_dev_run")
    resume = not trial and checkpoint.exists()
    trained = _start(config, cfg)
    if resume:
        trained = resumed(trained, cfg, checkpoint)
    config = trained.training
    task, data = _task(trained), instantiate(config["data"])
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
    return weights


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


def _start(config: dict[str, Any], cfg: DictConfig) -> storage.Trained:
    """What `config` asks to train. The actual problem, network and loss are written back to it."""
    problem, settings = chosen_problem(config["problem"])
    drawn = config["data"].get("settings") or {}
    blueprints.check_keywords(problem, drawn)
    _refuse_overdrawn(drawn)
    if groups := groups_of(problem, config["data"].get("groups")):
        config["data"]["groups"] = groups
    model = config["model"]
    network = first_network(model, problem.kind, config["init"])
    config["problem"]["kind"] = problem.kind
    model["network"] = as_config(blueprints.describe(network))
    if config["init"] is not None:
        model["optimisation"] = _optimisation_for(model["network"], cfg)
    trained = storage.Trained(network, problem.kind, config)
    if trained.role == "penalty":
        _check_penalty_run(problem.kind, [*settings, *drawn])
    elif not issubclass(problem, SpectralProblem):
        raise ValueError(
            f"A solver cannot be trained for the {problem.kind} problem. Choose one that "
            "subclasses SpectralProblem, such as problem=precision."
        )
    if config["loss"] == {"_target_": None}:
        config["loss"] = packaged("loss", _default_loss(network))
    return trained


def _optimisation_for(network: dict[str, Any], cfg: DictConfig) -> dict[str, Any]:
    """`model.optimisation`, where `${model.network.stages}` reads the network that was loaded."""
    written: Any = OmegaConf.to_container(cfg)
    written["model"]["network"] |= network
    return plain(OmegaConf.create(written).model.optimisation)


def _default_loss(network: torch.nn.Module) -> str:
    if not isinstance(network, Architecture):
        return "estimation_error"
    return network.default_loss


def _task(trained: storage.Trained) -> Task:
    """The Lightning module that trains the network as its config says."""
    config = trained.training
    problem, settings = chosen_problem(config["problem"])
    optimisation = blueprints.call(Optimisation, config["model"]["optimisation"])
    optimizer = {"lr": optimisation.learning_rate} | config["optimizer"]
    if "model.optimisation.learning_rate" in typed_keys() and (
        optimizer["lr"] != optimisation.learning_rate
    ):
        raise ValueError("optimizer.lr and model.optimisation.learning_rate disagree. Give one.")
    recipe = Recipe(
        partial(problem, **instantiate_within(settings)),
        instantiate(config["loss"]),
        instantiate(optimizer, _partial_=True),
        instantiate(config["scheduler"], _partial_=True),
    )
    if not isinstance(recipe.loss, DualGain):
        return TASKS[trained.role](trained, optimisation, recipe)
    if not isinstance(trained.network, DualAscentNetwork):
        raise ValueError("loss=dual_gain trains only model=dual_ascent. Choose another loss.")
    return DualGainTask(trained, optimisation, recipe)


def _refuse_overdrawn(drawn: dict[str, Any]) -> None:
    """Refuse a typed setting of the problem that every batch would replace with its own."""
    # problem.kind names the class, whereas a drawn `kind` is an argument of a joint problem.
    for name in sorted(drawn.keys() - {"kind"}):
        if f"problem.{name}" in typed_keys() and drawn[name].get("probability", 1) == 1:
            raise ValueError(
                f"problem.{name} would not be used, because every batch draws its own. Set "
                f"data.settings.{name}.range, or add '~data.settings.{name}'."
            )


def _check_penalty_run(kind: str, problem_settings: list[str]) -> None:
    if kind not in ("covariance", "precision"):
        raise ValueError(f"There is no learned penalty for {kind}. Use covariance or precision.")
    if problem_settings:
        raise ValueError(
            f"A penalty is trained without the problem's {problem_settings[0]}. Remove it."
        )
    typed = [key for key in typed_keys() if key.startswith("model.optimisation.")]
    refuse_unknown(typed, ("model.optimisation.learning_rate", "model.optimisation.clip"))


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


def _job(cfg: DictConfig) -> None:
    with hydra_job() as out:
        weights = train(cfg, out)
        if cfg.trainer.get("fast_dev_run"):
            print("The trial ran. With trainer.fast_dev_run, no weights are written.")
        else:
            rank_zero_only(print)(f"Weights: {weights}")


def main(cfg_passthrough: DictConfig | None = None) -> None:
    """The command line of `train`."""
    run_hydra(_job, "train", cfg_passthrough)
