"""The learning rate over a run."""

import inspect
import math
import warnings
from collections.abc import Callable

from lightning import Trainer
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, ReduceLROnPlateau


def warmup_cosine(
    optimizer: Optimizer, total_steps: int, warmup: float = 0.02, final: float = 0.02
) -> LRScheduler:
    """Rise over the share `warmup` of the run, then fall along a cosine to `final` of the rate."""
    if not (0 <= warmup <= 1 and 0 <= final <= 1):
        raise ValueError(f"warmup is {warmup} and final is {final}, but both must lie in [0, 1].")

    def factor(step: int) -> float:
        done = min((step + 1) / total_steps, 1.0)
        rise = min(done / warmup, 1.0) if warmup else 1.0
        return rise * (final + (1 - final) * (1 + math.cos(math.pi * done)) / 2)

    return LambdaLR(optimizer, factor)


class Pace:
    """Keeps a torch scheduler in step with the run, whichever of the trainer's limits ends it.

    A scheduler's step is a batch, or an update if `max_steps` is the only limit. A scheduler with
    the argument `total_steps` is told how many there will be.
    """

    def __init__(
        self, build: Callable[..., LRScheduler], optimizer: Optimizer, trainer: Trainer
    ) -> None:
        self.trainer = trainer
        if trainer.train_dataloader is None:
            trainer.fit_loop.setup_data()
        self.batches = max(trainer.max_epochs or 0, 0) * int(trainer.num_training_batches)
        self.total = self.batches or max(trainer.max_steps, 0)
        total_steps = inspect.signature(build).parameters.get("total_steps")
        if total_steps is None or total_steps.default not in (None, total_steps.empty):
            self.scheduler = build(optimizer)
        elif self.total:
            self.scheduler = build(optimizer, total_steps=self.total)
        else:
            raise ValueError(
                "The scheduler needs the length of the run. Set trainer.max_epochs or "
                "+trainer.max_steps, or choose scheduler=constant."
            )

    def catch_up(self, batch_index: int) -> None:
        """Set the rate for the next update."""
        if isinstance(self.scheduler, ReduceLROnPlateau):
            return
        trainer = self.trainer
        due = trainer.current_epoch * int(trainer.num_training_batches) + batch_index
        if trainer.max_steps > 0:
            by_updates = self.total * trainer.global_step // trainer.max_steps
            due = min(max(due if self.batches else 0, by_updates), self.total - 1)
        with warnings.catch_warnings():
            # After a skipped update or a resumed run, the optimiser has not stepped yet.
            warnings.filterwarnings("ignore", "Detected call of `lr_scheduler.step")
            while self.scheduler.last_epoch < due:
                self.scheduler.step()

    def validated(self, score: float) -> None:
        """Show an epoch's validation score to a scheduler that watches it."""
        if isinstance(self.scheduler, ReduceLROnPlateau):
            self.scheduler.step(score)
