"""Lightning modules: what a network is trained to do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from lbo import linalg as la
from lbo import registry
from lbo.learned.implicit import GraphicalLassoLayer
from lbo.learned.nested import map_tensors
from lbo.learned.storage import Trained
from lbo.learned.unrolled.network import UnrolledNetwork
from lbo.training.data import Batch


@dataclass(frozen=True)
class Optimisation:
    """Adam with a short warm-up and a cosine decay.

    Attributes
    ----------
    window, horizon : int
        A solver is unrolled for at most `horizon` stages, with an update after every `window`.
    target : float
        The gap below which a problem counts as solved and teaches nothing more.
    """

    learning_rate: float = 5e-3
    clip: float = 1.0
    window: int = 8
    horizon: int = 32
    target: float = 1e-7


class Task(LightningModule):
    """The optimiser and the checkpoint header that both tasks share."""

    def __init__(self, trained: Trained, settings: Optimisation) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.trained, self.network, self.settings = trained, trained.network, settings
        self.problem = registry.problems.find(trained.problem)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.settings.learning_rate, betas=(0.9, 0.99))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["lbo"] = self.trained.header()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.trained.curve[:] = checkpoint["lbo"]["curve"]

    def on_train_epoch_end(self) -> None:
        metrics = self.trainer.callback_metrics.items()
        self.trained.curve.append({name: float(value) for name, value in metrics if "val/" in name})

    def update(self, loss: Tensor, batch_index: int) -> None:
        """One step, skipped if the gradient is not finite."""
        optimizer: Any = self.optimizers()
        batches = self.trainer.num_training_batches
        done = (self.current_epoch + (batch_index + 1) / batches) / (self.trainer.max_epochs or 1)
        decay = min(done / 0.02, 1) * (0.51 + 0.49 * math.cos(math.pi * done))
        optimizer.param_groups[0]["lr"] = self.settings.learning_rate * decay
        optimizer.zero_grad()
        # Every parameter joins the graph, as distributed training requires.
        self.manual_backward(loss + 0 * sum(weight.sum() for weight in self.parameters()))
        if torch.nn.utils.clip_grad_norm_(self.parameters(), self.settings.clip).isfinite():
            optimizer.step()


class SolverTask(Task):
    """Minimise the logarithm of the relative gap over the stages, later ones weighing more."""

    network: UnrolledNetwork

    def training_step(self, batch: Batch, batch_index: int) -> None:
        for gaps in self._windows(batch):
            weights = torch.arange(1, len(gaps) + 1).to(gaps)
            loss = (weights @ gaps.clamp(min=self.settings.target).log()).mean() / weights.sum()
            self.update(loss, batch_index)
        self.log("train/log10_gap", loss.detach() / math.log(10), prog_bar=True, batch_size=1)

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        windows = list(self._windows(batch))
        best = torch.cat(windows).cummin(0).values
        metrics = {
            "val/log10_gap": best[len(windows[0]) - 1]
            .clamp(min=self.settings.target)
            .log10()
            .mean(),
            "val/log2_stages": (1 + (best > 1e-6).sum(0)).log2().mean(),
        }
        self.log_dict(metrics, prog_bar=True, batch_size=1, sync_dist=True)

    def _windows(self, batch: Batch) -> Iterator[Tensor]:
        """Gaps of shape (stages, batch), with the graph cut between windows."""
        problem, _ = self.problem(batch["S"], batch["W"]).normalized()
        state = self.network.start(problem, problem.start())
        horizon = min(self.settings.horizon, self.network.config.stages)
        gaps = []
        for stage in range(1, horizon + 1):
            state = self.network(problem, state)
            gaps.append(problem.training_gap(*state.iterate.pair))
            hopeless = ~(gaps[-1] < 1e6)
            finished = bool((gaps[-1] < self.settings.target).all() or hopeless.any())
            if self.training and self.trainer.world_size > 1:
                # Every process must take the same number of updates.
                finished = self.trainer.strategy.reduce_boolean_decision(finished, all=False)
            if finished or stage % self.settings.window == 0 or stage == horizon:
                yield torch.stack(gaps)
                state, gaps = map_tensors(Tensor.detach, state), []
            if finished:
                return


class PenaltyTask(Task):
    """Minimise the logarithm of the estimate's squared error against the synthetic truth.

    For covariance the estimate is the thresholded S, which is the answer unless the floor binds.
    For precision it is the solver's answer, and the loss also counts its Kullback–Leibler error.
    """

    def training_step(self, batch: Batch, batch_index: int) -> None:
        loss = self._loss(batch)
        self.update(loss, batch_index)
        self.log("train/log_error", loss.detach(), prog_bar=True, batch_size=1)

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        self.log("val/log_error", self._loss(batch), prog_bar=True, batch_size=1, sync_dist=True)

    def _loss(self, batch: Batch) -> Tensor:
        if "covariance" not in batch:
            raise ValueError("A penalty is trained against the truth: choose synthetic data.")
        members = zip(batch["S"], batch["n"].tolist(), batch["covariance"], strict=True)
        return torch.stack([self._log_error(*member) for member in members]).mean()

    def _log_error(self, S: Tensor, n: float, covariance: Tensor) -> Tensor:
        W = self.network(self.trained.problem, S, n)
        if self.trained.problem != "precision":
            return (la.soft_threshold(S, W) - covariance).square().mean().log()
        X = GraphicalLassoLayer.apply(S, W, 1e-5)
        divergence = la.inner(covariance, X) - la.logdet(X) - la.logdet(covariance) - len(S)
        return (X - la.inverse(covariance)).square().mean().log() + (divergence / len(S)).log() / 2


TASKS: dict[str, type[Task]] = {"solver": SolverTask, "penalty": PenaltyTask}
