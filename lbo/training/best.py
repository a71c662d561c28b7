"""The weights that validated best, which are what a run delivers."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from torch import Tensor

from lbo.files.writers.atomic import write_atomically
from lbo.learned import storage

# A solver has diverged if its stages typically leave this many times the gap that they began with.
_MOST_GROWTH = 3.0


@dataclass
class KeepBest(Callback):
    """Remembers the best weights so far, the start included, in each checkpoint and in `path`.

    Attributes
    ----------
    path : Path
        A weights file that is written at each improvement, for a run that never reaches its end.
    epoch : int
        The epoch of the best weights. The start is epoch 0.
    score, tensors
        Their validation score, and their state dict, which is None until something has validated.
    validated_at : int
        The number of updates before the latest validation.
    """

    path: Path
    epoch: int = 0
    score: float = math.inf
    tensors: dict[str, Tensor] | None = None
    validated_at: int = 0

    def on_train_start(self, trainer: Trainer, task: Any) -> None:
        curve = task.trained.curve
        if self.tensors is None:
            # A checkpoint of an earlier release has only its last weights to offer.
            self._offer(trainer, task, curve[-1] if curve else task.start, len(curve))

    def on_validation_end(self, trainer: Trainer, task: Any) -> None:
        if not trainer.sanity_checking:
            self._offer(trainer, task, task.validation_scores(), trainer.current_epoch + 1)

    def state_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in _REMEMBERED}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)

    def _offer(self, trainer: Trainer, task: Any, scores: dict[str, float], epoch: int) -> None:
        if task.score not in scores:
            return
        self.validated_at = trainer.global_step
        # Of equals the later is kept: a score that has reached its target cannot show more.
        if scores[task.score] <= self.score:
            self.epoch, self.score = epoch, scores[task.score]
            self.tensors = {k: v.cpu().clone() for k, v in task.network.state_dict().items()}
            if trainer.is_global_zero:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self.path, task.trained.to_bytes())


_REMEMBERED = ("epoch", "score", "tensors", "validated_at")


@dataclass(frozen=True)
class Outcome:
    """What a run came to.

    Attributes
    ----------
    trained : Trained
        The weights that it delivers, with the curve of the whole run.
    score : str
        The name of the validation score.
    epoch : int
        The epoch of those weights. The start is epoch 0.
    kept : float, optional
        Their score, unless they were not validated.
    """

    trained: storage.Trained
    score: str
    epoch: int
    kept: float | None

    @property
    def start(self) -> float | None:
        """The score before the first update, if it was measured."""
        first = self.trained.curve[0] if self.trained.curve else {}
        return first.get(self.score.replace("val/", "start/"))

    def summary(self) -> str:
        """How many updates were made, and what they gained."""
        curve = self.trained.curve
        made, skipped = (sum(e.get(key, 0) for e in curve) for key in ("updates", "skipped"))
        updates = f"Made {made} updates, and skipped {skipped} whose gradient was not finite."
        if self.kept is None:
            return f"{updates}\nThe last weights were not validated, and are kept as they are."
        start = "" if self.start is None else f"{self.start:.3f} before training, and "
        scores = f"{self.score} was {start}{self.kept:.3f} at its best"
        if self.epoch == 0:
            return f"{updates}\n{scores}, which was the start."
        return f"{updates}\n{scores}, after epoch {self.epoch} of {len(curve)}, which is kept."

    def warning(self) -> str | None:
        """What to tell the user, if the weights are no better than the starting ones."""
        if self.start is None or self.kept is None or self.kept < self.start:
            return None
        held = " The weights file holds the starting weights." if self.epoch == 0 else ""
        remedy = "Lower model.optimisation.learning_rate, or train for longer."
        target = self.trained.training["model"]["optimisation"].get("target")
        if self.score == "val/log10_gap" and target and math.isclose(10**self.start, target):
            remedy = "The start already reaches model.optimisation.target. Lower that."
        return f"Training did not improve {self.score}.{held} {remedy}"


def outcome_of(checkpoint: Path, score: str) -> Outcome:
    """Read the end of a run. Spawned processes report back only through the checkpoint."""
    if not checkpoint.exists():
        raise ValueError("The run made no update. Raise trainer.max_epochs or data.train_batches.")
    trained = storage.load(checkpoint)
    _refuse_diverged(trained, score)
    saved = torch.load(checkpoint, map_location="cpu", weights_only=True)
    best = saved["callbacks"].get(KeepBest.__qualname__, {})
    epoch, kept = len(trained.curve), None
    # Weights that were trained on after the last validation cannot be compared, so they stay.
    if best.get("tensors") is not None and best["validated_at"] == saved["global_step"]:
        epoch, kept = best["epoch"], best["score"]
        trained.network.load_state_dict(best["tensors"])
    elif not best and trained.curve:  # An earlier release had finished the run.
        kept = trained.curve[-1].get(score)
    curve = [row | {"kept": int(number == epoch)} for number, row in enumerate(trained.curve, 1)]
    return Outcome(replace(trained, curve=curve), score, epoch, kept)


def _refuse_diverged(trained: storage.Trained, score: str) -> None:
    finite = all(weight.isfinite().all() for weight in trained.network.parameters())
    last = trained.curve[-1] if trained.curve else {}
    grew = last.get("val/log10_gap_over_start", 0) > math.log10(_MOST_GROWTH)
    if grew or not (finite and math.isfinite(last.get(score, 0))):
        raise ValueError(
            "Training diverged, so no weights were written; the best before that are in "
            "checkpoints/best.safetensors. Lower model.optimisation.learning_rate, and choose a "
            "new hydra.run.dir."
        )
