"""Lightning modules: what a network is trained to do."""

import inspect
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from lbo.datasets.mixture import draw_from
from lbo.learned.layers import map_tensors
from lbo.learned.penalty import predict
from lbo.learned.storage import Trained
from lbo.problems import SpectralProblem
from lbo.problems.validation import require_positive
from lbo.released.networks import pair_of
from lbo.training.config import instantiate
from lbo.training.data import Batch
from lbo.training.losses import Window
from lbo.training.networks import default_loss
from lbo.training.schedulers import Pace

# Validation counts the stages to the default tolerance of `lbo.solve`.
SOLVED = 1e-6
# Beyond this gap a problem has diverged, and later stages would only overflow.
_HOPELESS = 1e6


@dataclass(frozen=True)
class Optimisation:
    """The size of the updates, and how a solver is unrolled for them.

    Attributes
    ----------
    learning_rate, clip : float
        The rate that the optimiser's config refers to, and the largest norm of a gradient.
    window, horizon : int
        A solver is unrolled for at most `horizon` stages, with an update after every `window`.
    target : float
        The gap below which a problem counts as solved and teaches nothing more.
    tightest_target : float, optional
        If given, each training batch draws its own target, log-uniformly between this and ten
        times `target`, for a network whose stages depend on their aim. Validation keeps `target`.
    """

    learning_rate: float = 5e-3
    clip: float = 1.0
    window: int = 8
    horizon: int = 32
    target: float = 1e-7
    tightest_target: float | None = None

    def __post_init__(self) -> None:
        require_positive(**vars(self))
        if (self.tightest_target or 0) > self.target:
            raise ValueError(
                f"tightest_target must not exceed the target, {self.target}. Lower it."
            )

    def draw_target(self, key: Sequence[int]) -> float:
        """The target of the training batch that `key` names."""
        if self.tightest_target is None:
            return self.target
        interval = [float(self.tightest_target), 10.0 * self.target]
        return float(draw_from(np.random.default_rng(key), interval, logarithmic=True))


@dataclass(frozen=True)
class Recipe:
    """The interchangeable parts of a run.

    Attributes
    ----------
    problem : callable
        Makes a batch of problems from S, from W if it takes that, and from any settings
        that the data drew.
    loss : callable, optional
        See `lbo.training.losses`. By default the network's own.
    optimizer, scheduler : callable
        Make torch's optimiser from the parameters, and its scheduler from the optimiser.
    """

    problem: Callable[..., Any]
    loss: Callable[..., Tensor] | None
    optimizer: Callable[..., torch.optim.Optimizer]
    scheduler: Callable[..., Any]

    def pose(self, batch: Batch) -> SpectralProblem:
        """The batch's problems, normalised."""
        return pose(self.problem, batch)


def pose(problem: Callable[..., Any], batch: Batch) -> SpectralProblem:
    """The batch as problems of this class, normalised."""
    make = partial(problem, **batch.get("settings", {}))
    if not _takes_penalty(make):
        return make(batch["S"]).normalized()[0]
    if "W" not in batch:
        raise ValueError("A solver is trained on penalised problems. Set data.penalties.")
    return make(batch["S"], batch["W"]).normalized()[0]


def _takes_penalty(make: Callable[..., Any]) -> bool:
    """Whether a problem's second argument is still open. A pure constraint may have none."""
    try:
        inspect.signature(make).bind_partial("S", "W")
    except TypeError:
        return False
    return True


class Task(LightningModule):
    """The updates and the checkpoint header that all tasks share."""

    score: ClassVar[str]  # The validation metric that sums up an epoch; lower is better.

    def __init__(self, trained: Trained, settings: Optimisation, recipe: Recipe) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.trained, self.network = trained, trained.network.train()
        self.settings, self.recipe = settings, recipe
        self.loss = instantiate(default_loss(self.network)) if recipe.loss is None else recipe.loss
        self.updates = self.skipped = 0
        self.gradient_norm = math.nan  # Of the latest update, before it was clipped.
        self.scores: dict[str, float] = {}
        self.start: dict[str, float] = {}  # The scores before the first update.
        if (role := getattr(self.loss, "role", trained.role)) != trained.role:
            raise ValueError(f"That loss trains a {role}, not a {trained.role}. Choose another.")

    def configure_optimizers(self) -> Any:
        optimizer = self.recipe.optimizer(self.parameters())
        self.pace = Pace(self.recipe.scheduler, optimizer, self.trainer)
        return [optimizer], [self.pace.scheduler]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["lbo"] = self.trained.header()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.trained.curve[:] = checkpoint["lbo"]["curve"]

    def on_train_epoch_start(self) -> None:
        self.updates, self.skipped, self.scores = 0, 0, {}
        self.epoch_began = time.perf_counter()

    def validation_scores(self) -> dict[str, float]:
        """What the validation that has just ended logged."""
        metrics = self.trainer.callback_metrics.items()
        return {name: float(value) for name, value in metrics if name.startswith("val/")}

    def on_validation_end(self) -> None:
        if not self.trainer.sanity_checking:
            self.scores = self.validation_scores()
        # A sanity check on only some of the batches gives no score that compares with later ones.
        elif self.trainer.num_sanity_val_steps == math.inf and self.trainer.global_step == 0:
            self.start = self.validation_scores()

    def on_train_start(self) -> None:
        if self.score in self.start:
            self.print(f"{self.score} is {self.start[self.score]:.3f} before the first update.")
            for logger in self.loggers:
                logger.log_metrics(self._named_start(), step=0)

    def _named_start(self) -> dict[str, float]:
        return {name.replace("val/", "start/"): value for name, value in self.start.items()}

    def on_train_epoch_end(self) -> None:
        if self.skipped and not self.updates:
            raise ValueError(
                f"Training diverged: all {self.skipped} updates of epoch {self.current_epoch + 1} "
                "had a gradient that was not finite. Lower model.optimisation.learning_rate."
            )
        row = self.scores | {"updates": self.updates, "skipped": self.skipped}
        row["seconds"] = time.perf_counter() - self.epoch_began
        if not self.trained.curve:
            row |= self._named_start()
        self.trained.curve.append(row)
        self.log("train/skipped", float(self.skipped), sync_dist=True)
        if self.score in self.scores:
            self.pace.validated(self.scores[self.score])

    def update(self, loss: Tensor, batch_index: int) -> None:
        """One step, which is skipped and counted if the gradient is not finite."""
        if 0 <= self.trainer.max_steps <= self.trainer.global_step:
            return  # Lightning looks at its limit only between batches.
        if not isinstance(loss, Tensor) or loss.ndim:
            raise ValueError("The loss must return a tensor of one number. Take its mean.")
        optimizer: Any = self.optimizers()
        self.pace.catch_up(batch_index)
        optimizer.zero_grad()
        # Every parameter joins the graph, as distributed training requires.
        self.manual_backward(loss + 0 * sum(weight.sum() for weight in self.parameters()))
        norm = torch.nn.utils.clip_grad_norm_(self.parameters(), self.settings.clip)
        self.gradient_norm = float(norm)
        if math.isfinite(self.gradient_norm):
            optimizer.step()
            self.updates += 1
        else:
            self.skipped += 1

    def log_training(self, metrics: dict[str, Tensor]) -> None:
        self.log_dict({k: v.detach() for k, v in metrics.items()}, prog_bar=True, batch_size=1)
        self.log("train/learning_rate", self.pace.scheduler.optimizer.param_groups[0]["lr"])
        self.log("train/gradient_norm", self.gradient_norm)


class SolverTask(Task):
    """Unroll a solver, and minimise a loss of each window of its stages."""

    score = "val/log10_gap"

    def training_step(self, batch: Batch, batch_index: int) -> None:
        # The same in every process, so that all of them stop at the same stage.
        key = self.trained.training.get("seed", 0), self.current_epoch, batch_index
        for window in self._windows(batch, self.settings.draw_target(key)):
            loss = self.loss(window)
            self.update(loss, batch_index)
        last = window.gaps[-1].clamp(min=window.target).log10().mean()
        self.log_training({"train/loss": loss, "train/log10_gap": last})

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        gaps = []
        for window in self._windows(batch, self.settings.target):
            gaps.append(window.gaps)
        best = torch.cat(gaps).nan_to_num(nan=torch.inf).cummin(0).values
        after_a_window = best[len(gaps[0]) - 1].clamp(min=self.settings.target)
        metrics = {
            "val/log10_gap": after_a_window.log10().mean(),
            "val/log2_stages": (1 + (best > SOLVED).sum(0)).log2().mean(),
        }
        self.log_dict(metrics, prog_bar=True, batch_size=1, sync_dist=True)
        at_start = window.problem.training_gap(*window.problem.start())
        growth = best[-1].clamp(min=window.target) / at_start.clamp(min=window.target)
        self.log("val/log10_gap_over_start", growth.log10().median(), batch_size=1, sync_dist=True)

    def _windows(self, batch: Batch, target: float) -> Iterator[Window]:
        """The stages in turn, with the graph cut between windows."""
        problem = self.recipe.pose(batch)
        state = self.network.aim(self.network.start(problem, problem.start()), target)
        horizon = min(self.settings.horizon, self.network.config.stages)
        states, gaps = [], []
        for stage in range(1, horizon + 1):
            state = self.network(problem, state)
            states.append(state)
            gaps.append(problem.training_gap(*pair_of(state)))
            hopeless = ~(gaps[-1] < _HOPELESS)
            finished = bool((gaps[-1] < target).all() or hopeless.any())
            if self.training and self.trainer.world_size > 1:
                # Every process must take the same number of updates.
                finished = self.trainer.strategy.reduce_boolean_decision(finished, all=False)
            if finished or stage % self.settings.window == 0 or stage == horizon:
                yield Window(problem, states, torch.stack(gaps), target)
                state, states, gaps = map_tensors(Tensor.detach, state), [], []
            if finished:
                return


class StageCountTask(SolverTask):
    """For a loss that counts stages: its window holds the whole solve, so the gap tells little."""

    score = "val/log2_stages"


class PenaltyTask(Task):
    """Predict each matrix's penalty, and minimise a loss against the synthetic truth."""

    score = "val/log_error"

    def training_step(self, batch: Batch, batch_index: int) -> None:
        loss = self._mean_loss(batch)
        self.update(loss, batch_index)
        self.log_training({"train/log_error": loss})

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        self.log(self.score, self._mean_loss(batch), prog_bar=True, batch_size=1, sync_dist=True)

    def _mean_loss(self, batch: Batch) -> Tensor:
        if "covariance" not in batch:
            raise ValueError("A penalty is trained against the truth: choose synthetic data.")
        kind = self.trained.problem
        members = zip(batch["S"], batch["n"].tolist(), batch["covariance"], strict=True)
        losses = [
            self.loss(kind, *predict(self.network, kind, S, n), truth) for S, n, truth in members
        ]
        return torch.stack(losses).mean()


TASKS: dict[str, type[Task]] = {"solver": SolverTask, "penalty": PenaltyTask}
