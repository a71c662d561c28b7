"""What alpha="learned" does: predict a problem from the table, and perhaps tune it there."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from numpy import ndarray
from torch import nn

from lbo.estimators.model import Model
from lbo.estimators.samples import Samples
from lbo.estimators.selection.folds import splits
from lbo.estimators.selection.search import progress
from lbo.estimators.selection.selector import CRITERIA
from lbo.estimators.selection.tuning import Fold, Tuning, tune
from lbo.inputs.moments import effective_rows
from lbo.learned import Prediction
from lbo.learned.penalty import NAMES, penalty_network, prediction


def is_learned(alpha: Any) -> bool:
    """Whether alpha names a trained penalty."""
    return isinstance(alpha, str) and (alpha in NAMES or alpha.endswith((".safetensors", ".ckpt")))


def check_learned_settings(alpha: Any, ordered: Any, tune: Any) -> None:
    """Refuse the two switches where they would do nothing."""
    for name, value in (("ordered", ordered), ("tune", tune)):
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} is {value!r}. Pass True or False.")
        if value and not is_learned(alpha):
            raise ValueError(f"{name}=True needs a learned penalty. Pass alpha='learned'.")


@dataclass(frozen=True)
class LearnedRule:
    """A network for this model, and the tuning of its weights with the trials that led to it."""

    model: Model
    network: nn.Module
    tuning: Tuning | None = None
    trials: dict[str, ndarray] = field(default_factory=dict)

    @classmethod
    def named(cls, alpha: str, model: Model, ordered: bool, tuning: Tuning | None = None) -> Self:
        if not is_learned(alpha):
            raise ValueError(
                f"alpha is {alpha!r}. Pass a number, one of {', '.join(CRITERIA)} and learned, "
                "fdr for a precision, or the path of a trained penalty's weights."
            )
        if model.shape is not None:
            # The network's own diagonal is zero, so this only lets a tuned ridge through.
            model = replace(model, shape=np.where(np.eye(len(model.shape)), 1.0, model.shape))
        return cls(model, penalty_network(_kind(model), alpha, bool(ordered)), tuning)

    def tuned(self, samples: Samples, cv: Any, y: Any, groups: Any, verbose: bool) -> Self:
        """Each fold's problem is predicted from its own training rows alone."""
        if self.model.reweighting is not None:
            raise ValueError(
                "tune=True adapts the weights of one convex problem, so it takes no reweighting. "
                "Leave one of them out."
            )
        if samples.X is None:
            raise ValueError(
                "Tuning holds out some rows, but a covariance matrix was given. Pass the table, or "
                "leave out tune=True (lbo fit: --tune)."
            )
        with progress("Tuning the learned penalty", verbose) as tick:
            folds = [self._fold(samples, *rows) for rows in splits(cv, samples, y, groups)]
            tuning, trials = tune(self.model, folds, tick)
        return replace(self, tuning=tuning, trials=trials)

    def predict(self, samples: Samples) -> Prediction:
        """The target and the weights, as arrays."""
        n = samples.size("A learned penalty")
        target, W = prediction(self.network, _kind(self.model), torch.from_numpy(samples.S), n)
        W = W if self.tuning is None else self.tuning.weights(W, target, n, self.model.inverse)
        return Prediction(target.numpy(), W.numpy())

    def _fold(self, samples: Samples, training: ndarray, test: ndarray) -> Fold:
        S, held_out = map(torch.from_numpy, samples.fold(training, test))
        weights = None if samples.weights is None else samples.weights[training]
        n = max(effective_rows(len(training), weights), 2)
        predicted = prediction(self.network, _kind(self.model), S, n)
        target, W, held_out = (A.to(self.model.device) for A in (*predicted, held_out))
        return Fold(target, W, n, held_out)


def _kind(model: Model) -> str:
    return "precision" if model.inverse else "covariance"
