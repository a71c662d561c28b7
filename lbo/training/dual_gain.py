"""Training for the dual-ascent network: each stage learns to raise the dual value all it can.

Gradients through many of its stages are noisy, because entries join and leave the support. One
stage's gradient is exact and nearly free, since that of log det(S + U) is the X that it computes.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.learned.layers import map_tensors
from lbo.learned.networks.dual_ascent.network import DualAscentNetwork, DualAscentState
from lbo.learned.networks.dual_ascent.settings import TINY
from lbo.learned.storage import Trained
from lbo.problems import SpectralProblem
from lbo.problems.prediction import Guess
from lbo.training.data import Batch
from lbo.training.tasks import SOLVED, Optimisation, Recipe, Task

# For each variable, the gain below which float32 cannot tell a good step from a bad one.
_LEAST_GAIN = 3e-8
# One batch in so many starts again after this many stages, which is what a warm start looks like.
_RESTART_EVERY, _RESTART_AFTER = 3, 4


class DualGain:
    """Minus the rise of the dual value in one stage, relative to the size of that rise."""

    def __call__(self, before: DualAscentState, after: DualAscentState) -> Tensor:
        step, slope, gradient = after.trial.U - before.point.U, before.point.X, after.trial.X
        with torch.no_grad():
            size = la.inner(step, slope).abs() + la.inner(step, slope - gradient).abs()
        gain = la.inner(step, gradient.detach()) / (size / 2 + _LEAST_GAIN * step.shape[-1])
        # A trial that is not definite has no gradient. Its only lesson is to go less far.
        length = (la.inner(step, step) + TINY).log() / 2
        return torch.where(after.trial.value.isfinite(), -gain, length)


class _Stage(NamedTuple):
    members: Tensor  # Those of the batch that were still unsolved before it.
    before: DualAscentState
    after: DualAscentState
    gaps: Tensor


class DualGainTask(Task):
    """Run the stages in float32 on the unsolved members of a batch, and score each on its own."""

    default_loss = DualGain
    score = "val/log2_stages"

    def __init__(self, trained: Trained, settings: Optimisation, recipe: Recipe) -> None:
        super().__init__(trained, settings, recipe)
        if not isinstance(self.network, DualAscentNetwork):
            raise ValueError("loss=dual_gain trains only model=dual_ascent. Choose another loss.")
        if settings.tightest_target is not None:
            raise ValueError(
                "The dual-ascent network's stages are the same for every target. "
                "Remove model.optimisation.tightest_target."
            )
        self.network.float()

    def training_step(self, batch: Batch, batch_index: int) -> None:
        losses = []
        for stage in self._stages(batch, restart=batch_index % _RESTART_EVERY == 1):
            losses.append(self.loss(stage.before, stage.after).sum() / len(batch["S"]))
            if len(losses) == self.settings.window:
                self.update(torch.stack(losses).mean(), batch_index)
                losses = []
        if losses:
            self.update(torch.stack(losses).mean(), batch_index)
        self.log_training({"train/stages": torch.tensor(float(stage.after.stage))})

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        counts = batch["S"].new_ones(len(batch["S"]))
        for stage in self._stages(batch):
            counts[stage.members] += stage.gaps > SOLVED
        self.log(self.score, counts.log2().mean(), prog_bar=True, batch_size=1, sync_dist=True)

    def _stages(self, batch: Batch, restart: bool = False) -> Iterator[_Stage]:
        problem = self.recipe.pose(batch)
        # A guess is taken as it is. The thresholded start would leave less to learn from.
        start = Guess(*(A.float() for A in problem.start()))
        problem, members = problem.astype(torch.float32), torch.arange(len(batch["S"]))
        state = self.network.start(problem, start)
        # Every process of a distributed run must make the same number of updates.
        in_step = self.training and self.trainer.world_size > 1
        for done in range(min(self.settings.horizon, self.network.config.stages)):
            if restart and done == _RESTART_AFTER:
                state = self.network.start(problem, Guess(*state.pair))
            after = self.network(problem, state)
            gaps = _gaps(problem, after)
            yield _Stage(members, state, after, gaps)
            state = map_tensors(Tensor.detach, after)
            unsolved = gaps > self.settings.target
            if in_step or unsolved.all():
                continue
            if not unsolved.any():
                return
            problem, members = problem.member((unsolved,)), members[unsolved.cpu()]
            state = map_tensors(itemgetter(unsolved), state)


@torch.no_grad()
def _gaps(problem: SpectralProblem, state: DualAscentState) -> Tensor:
    """The relative gap to second order, tr((GC)²)/2p. A difference of values needs float64."""
    error = state.gradient @ (problem.S + state.point.U)
    return la.inner(error, error.mT) / (2 * problem.p)
