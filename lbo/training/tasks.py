"""Lightning modules: what a network is trained to do."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from lbo.datasets.mixture import draw_from
from lbo.learned.architecture import Architecture
from lbo.learned.layers import map_tensors
from lbo.learned.penalty import predict
from lbo.learned.storage import Trained
from lbo.problems import SpectralProblem
from lbo.problems.validation import require_positive
from lbo.released.networks import pair_of
from lbo.training.data import Batch
from lbo.training.losses import EstimationError, LogGap, Window
from lbo.training.posing import pose, pose_each, takes_batches
from lbo.training.schedulers import Pace
from lbo.training.stage_count import StageCount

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
        See `lbo.training.losses`. By default the task's `default_loss`.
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


class Task(LightningModule):
    """The updates and the checkpoint header that all tasks share."""

    default_loss: ClassVar[type]  # The loss for which the task is made.
    score: ClassVar[str]  # The validation metric that sums up an epoch; lower is better.

    def __init__(self, trained: Trained, settings: Optimisation, recipe: Recipe) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.trained, self.network = trained, trained.network.train()
        self.settings, self.recipe = settings, recipe
        self.loss = self.default_loss() if recipe.loss is None else recipe.loss
        self.batched: bool | None = None  # Whether the problem takes batches, once that is known.
        self.updates = self.skipped = 0
        self.epoch_began = time.perf_counter()  # An epoch that is resumed midway has no start.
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

    def problems(self, batch: Batch) -> list[SpectralProblem]:
        """The batch as one problem if its class allows that, or else as one for each matrix."""
        if self.batched is None:
            self.batched = takes_batches(self.recipe.problem, batch)
        return [self.recipe.pose(batch)] if self.batched else pose_each(self.recipe.problem, batch)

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
    """Unroll a solver, and minimise a loss of each window of its stages.

    If the problem's class cannot take a batch, the matrices take each stage one after another, and
    an update learns from the mean of their losses.
    """

    default_loss: ClassVar[type] = LogGap
    score = "val/log10_gap"

    def training_step(self, batch: Batch, batch_index: int) -> None:
        # The same in every process, so that all of them stop at the same stage.
        key = self.trained.training.get("seed", 0), self.current_epoch, batch_index
        target = self.settings.draw_target(key)
        for windows in self._windows(self.problems(batch), target):
            losses = [self.loss(window) for window in windows]
            loss = losses[0] if len(losses) == 1 else torch.stack(losses).mean()
            self.update(loss, batch_index)
        last = _gaps(windows)[-1].clamp(min=target).log10().mean()
        self.log_training({"train/loss": loss, "train/log10_gap": last})

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        problems, target = self.problems(batch), self.settings.target
        gaps = [_gaps(windows) for windows in self._windows(problems, target)]
        best = torch.cat(gaps).nan_to_num(nan=torch.inf).cummin(0).values
        after_a_window = best[len(gaps[0]) - 1].clamp(min=target)
        metrics = {
            "val/log10_gap": after_a_window.log10().mean(),
            "val/log2_stages": (1 + (best > SOLVED).sum(0)).log2().mean(),
        }
        self.log_dict(metrics, prog_bar=True, batch_size=1, sync_dist=True)
        at_start = torch.hstack([problem.training_gap(*problem.start()) for problem in problems])
        growth = best[-1].clamp(min=target) / at_start.clamp(min=target)
        self.log("val/log10_gap_over_start", growth.log10().median(), batch_size=1, sync_dist=True)

    def _windows(self, problems: list[SpectralProblem], target: float) -> Iterator[list[Window]]:
        """The stages in turn, as a window for each problem, with the graph cut between windows."""
        horizon = min(self.settings.horizon, self.network.config.stages)
        runs = [_Unrolling(self.network, problem, target) for problem in problems]
        for stage in range(1, horizon + 1):
            gaps = torch.cat([run.advance() for run in runs])
            hopeless = ~(gaps < _HOPELESS)
            finished = bool((gaps < target).all() or hopeless.any())
            if self.training and self.trainer.world_size > 1:
                # Every process must take the same number of updates.
                finished = self.trainer.strategy.reduce_boolean_decision(finished, all=False)
            if finished or stage % self.settings.window == 0 or stage == horizon:
                yield [run.end_window() for run in runs]
            if finished:
                return


class _Unrolling:
    """A network's stages on one problem or a batch, with those since the last update."""

    def __init__(self, network: Architecture, problem: SpectralProblem, target: float) -> None:
        self.network, self.problem, self.target = network, problem, target
        self.state = network.aim(network.start(problem, problem.start()), target)
        self.states: list[Any] = []
        self.gaps: list[Tensor] = []

    def advance(self) -> Tensor:
        """Take a stage, and return each matrix's gap after it."""
        self.state = self.network(self.problem, self.state)
        self.states.append(self.state)
        self.gaps.append(torch.atleast_1d(self.problem.training_gap(*pair_of(self.state))))
        return self.gaps[-1]

    def end_window(self) -> Window:
        """The stages since the last call. No later gradient reaches back into them."""
        window = Window(self.problem, self.states, torch.stack(self.gaps), self.target)
        self.state, self.states, self.gaps = map_tensors(Tensor.detach, self.state), [], []
        return window


def _gaps(windows: list[Window]) -> Tensor:
    return torch.cat([window.gaps for window in windows], 1)


class StageCountTask(SolverTask):
    """For a loss that counts stages: its window holds the whole solve, so the gap tells little."""

    default_loss = StageCount
    score = "val/log2_stages"


class PenaltyTask(Task):
    """Predict each matrix's penalty, and minimise a loss against the synthetic truth."""

    default_loss = EstimationError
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
