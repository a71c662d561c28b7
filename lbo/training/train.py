"""`lbo train`: fit a network with Lightning, and store its weights."""

import logging
import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning import seed_everything
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig

from lbo.files.atomic import write_atomically
from lbo.learned import MetricNetwork, blueprints, storage
from lbo.problems import SpectralProblem
from lbo.training.command import hydra_job, run_hydra
from lbo.training.config import (
    checked,
    chosen_problem,
    groups_of,
    instantiate,
    instantiate_within,
    refuse_unknown,
    typed_keys,
)
from lbo.training.greedy import GreedyTask
from lbo.training.networks import as_config, first_network
from lbo.training.tasks import TASKS, Optimisation, Recipe, Task
from lbo.training.tracking import log_model, tracked
from lbo.training.trainers import build_trainer, launching, requeue_folder

# A run resumes only if these settings are those of its checkpoint.
_DEFINING = ("problem", "model", "data", "seed", "init", "loss", "optimizer", "scheduler")
# A solver has diverged if its stages typically leave this many times the gap that they began with.
_MOST_GROWTH = 3.0


def train(cfg: DictConfig, out: Path) -> Path:
    """Train as `cfg` says, resuming from a checkpoint in `out`. Returns the weights file.

    With `trainer.fast_dev_run` it only tries a batch, and that file is not written.
    """
    config = checked(cfg, "train")
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    seed_everything(config["seed"], verbose=False)
    if config["threads"]:
        torch.set_num_threads(config["threads"])
    task = _task(config)
    data = instantiate(config["data"])
    checkpoint, weights = out / "checkpoints" / "last.ckpt", out / "weights.safetensors"
    trial = config["trainer"].get("fast_dev_run")
    resume = not trial and _resumable(checkpoint, config)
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
        warnings.filterwarnings(
            "ignore", ".*(exists and is not empty|dirpath has changed|LeafSpec)"
        )
        trainer = build_trainer(config, out, logger=logger, callbacks=callbacks)
        with launching(trainer):
            trainer.fit(task, data, ckpt_path=checkpoint if resume else None, weights_only=True)
        if trainer.is_global_zero and not trial:
            write_atomically(weights, _result(checkpoint, task.score).to_bytes())
            log_model(logger, [weights, checkpoint])
            _clear(requeue_folder(config, out))
    return weights


def _task(config: dict[str, Any]) -> Task:
    """What `config` asks to train. The actual problem and network are written back to it."""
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
    trained = storage.Trained(network, problem.kind, config)
    if trained.role == "penalty":
        _check_penalty_run(problem.kind, [*settings, *drawn])
    elif not issubclass(problem, SpectralProblem):
        raise ValueError(
            f"A solver cannot be trained for the {problem.kind} problem. Choose one that "
            "subclasses SpectralProblem, such as problem=precision."
        )
    optimisation = blueprints.call(Optimisation, model["optimisation"])
    optimizer = {"lr": optimisation.learning_rate} | config["optimizer"]
    if "model.optimisation.learning_rate" in typed_keys() and (
        optimizer["lr"] != optimisation.learning_rate
    ):
        raise ValueError("optimizer.lr and model.optimisation.learning_rate disagree. Give one.")
    loss = config["loss"]
    recipe = Recipe(
        partial(problem, **instantiate_within(settings)),
        None if loss == {"_target_": None} else instantiate(loss),
        instantiate(optimizer, _partial_=True),
        instantiate(config["scheduler"], _partial_=True),
    )
    return _task_class(trained)(trained, optimisation, recipe)


def _task_class(trained: storage.Trained) -> type[Task]:
    """The metric network has a task of its own, unless the run names a loss."""
    own_loss = trained.training.get("loss") == {"_target_": None}
    greedy = own_loss and isinstance(trained.network, MetricNetwork)
    return GreedyTask if greedy else TASKS[trained.role]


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


def _resumable(checkpoint: Path, config: dict[str, Any]) -> bool:
    if not checkpoint.exists():
        return False
    earlier = storage.load(checkpoint)
    if "optimizer" in earlier.training:
        changed = [key for key in _DEFINING if earlier.training[key] != config[key]]
    else:  # Format version 1, which had fewer keys, and did not record what `init` loaded.
        earlier.training["model"]["network"] = as_config(blueprints.describe(earlier.network))
        keys = [key for key in _DEFINING if key in earlier.training]
        changed = [key for key in keys if not _holds(config[key], earlier.training[key])]
    if changed:
        raise ValueError(
            f"{checkpoint} comes from a run with another {' and '.join(changed)}. "
            "Resume with that run's settings, or choose a new hydra.run.dir."
        )
    return True


def _holds(config: Any, earlier: Any) -> bool:
    """Whether a config has every earlier setting. The classes' paths have moved since."""
    if not (isinstance(config, dict) and isinstance(earlier, dict)):
        return config == earlier
    return all(_holds(config.get(key), earlier[key]) for key in earlier if key != "_target_")


def _result(checkpoint: Path, score: str) -> storage.Trained:
    """What the run came to. Spawned processes report back only through the checkpoint."""
    if not checkpoint.exists():
        raise ValueError("The run made no update. Raise trainer.max_epochs or data.train_batches.")
    trained = storage.load(checkpoint)
    finite = all(weight.isfinite().all() for weight in trained.network.parameters())
    last = trained.curve[-1] if trained.curve else {}
    grew = last.get("val/log10_gap_over_start", 0) > math.log10(_MOST_GROWTH)
    if grew or not (finite and math.isfinite(last.get(score, 0))):
        raise ValueError(
            "Training diverged, so no weights were written. Lower "
            "model.optimisation.learning_rate, and choose a new hydra.run.dir."
        )
    return trained


def _clear(requeued: Path | None) -> None:
    if requeued is not None and requeued.is_dir():
        for checkpoint in requeued.glob("hpc_ckpt_*.ckpt"):
            checkpoint.unlink()
        if not any(requeued.iterdir()):
            requeued.rmdir()


@rank_zero_only
def _report(weights: Path) -> None:
    trained = storage.load(weights)
    made, skipped = (sum(e.get(key, 0) for e in trained.curve) for key in ("updates", "skipped"))
    print(f"Made {made} updates, and skipped {skipped} whose gradient was not finite.")
    score = _task_class(trained).score
    if scores := [epoch[score] for epoch in trained.curve if score in epoch]:
        verdict = " It got worse: lower the learning rate." if scores[-1] > scores[0] else ""
        print(f"{score} was first {scores[0]:.3f}, and last {scores[-1]:.3f}.{verdict}")
    print(f"Weights: {weights}")


def _job(cfg: DictConfig) -> None:
    with hydra_job() as out:
        weights = train(cfg, out)
        if cfg.trainer.get("fast_dev_run"):
            print("The trial ran. With trainer.fast_dev_run, no weights are written.")
        else:
            _report(weights)


def main(cfg_passthrough: DictConfig | None = None) -> None:
    """The command line of `train`."""
    run_hydra(_job, "train", cfg_passthrough)
