"""Adapting a learned penalty to one table, by gradients of the held-out loss through the solve."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray
from scipy.optimize import minimize
from torch import Tensor

from lbo import linalg as la
from lbo.dispatch import solve_quietly
from lbo.dispatch.differentiable import with_gradients
from lbo.estimators.model import Model
from lbo.problems import UnboundedError
from lbo.solvers import ConvergenceWarning, Solution
from lbo.wording import warn

# The folds need no more than the first gap to show which way is better. A gradient needs only its
# direction, so it is as exact as that of an answer with the second.
_GAP, _GRADIENT_GAP = 1e-5, 1e-4
# The search runs in log scale, contrast and ridge. The weights change at most fiftyfold.
_START = (0.0, 1.0, 0.0)
_LARGEST_LOG_SCALE, _LARGEST_CONTRAST = 4.0, 2.0
# One unit of the search's ridge is this share of a typical residual variance. That gives the loss
# about the same curvature in all three directions.
_RIDGE_UNIT = 0.25
_FIRST_STEP = 0.5
# In standard errors. Columns that are copies in every fold reward an ever smaller weight, and one
# new row that tells them apart then costs more than all that tuning gained.
_LEAST_THRESHOLD = 0.02
# It stops once a step gains less than this share of all that was gained, or after so many trials.
_SMALL_GAIN, _MOST_TRIALS = 0.03, 15


class Tuning(NamedTuple):
    """How the predicted weights are changed.

    A weight of t standard errors √(SᵢᵢSⱼⱼ/n) becomes one of scale·t^contrast, so a contrast of
    zero is the plain lasso on correlations. A precision's diagonal gets the weights ridge·Sᵢᵢ.
    """

    scale: Any = 1.0
    contrast: Any = 1.0
    ridge: Any = 0.0

    def weights(self, W: Tensor, S: Tensor, n: float, inverse: bool) -> Tensor:
        """The changed weights, of a precision if `inverse`. W is positive off its diagonal."""
        errors = la.outer(la.diagonal(S).sqrt()) / math.sqrt(n)
        thresholds = (W / errors).fill_diagonal_(1)
        thresholds = self.scale * (self.contrast * thresholds.log()).exp()
        changed = errors * thresholds.clamp(min=_LEAST_THRESHOLD if inverse else 0.0)
        # Vectorised functions can round an entry and its mirror image differently.
        return la.symmetrize(changed).diagonal_scatter(self.ridge * la.diagonal(S))


@dataclass
class Fold:
    """What was predicted from n training rows, and the covariance of the other rows."""

    target: Tensor
    weights: Tensor
    n: float
    held_out: Tensor
    solution: Solution | None = None


class _Finished(Exception):
    pass


def tune(
    model: Model, folds: Sequence[Fold], tick: Callable[[str], None]
) -> tuple[Tuning, dict[str, ndarray]]:
    """The best tuning that L-BFGS-B finds, and every trial. The first is the untuned penalty."""
    search = _Search(model, folds, tick)
    ridge = (0.0, None if model.inverse else 0.0)
    bounds = [(-_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE), (0.0, _LARGEST_CONTRAST), ridge]
    with suppress(_Finished):
        minimize(search, _START, jac=True, bounds=bounds, method="L-BFGS-B", callback=search.check)
    if search.shortfall:
        message = f"A fold was not certified while the penalty was tuned. {search.shortfall}"
        warn(message, ConvergenceWarning)
    tunings, losses = zip(*search.trials, strict=True)
    trials = dict(zip(Tuning._fields, np.array(tunings).T, strict=True))
    return tunings[int(np.argmin(losses))], trials | {"mean_test_score": -np.array(losses)}


class _Search:
    """The mean held-out loss and its gradient, in units that make the first step a modest one."""

    def __init__(self, model: Model, folds: Sequence[Fold], tick: Callable[[str], None]) -> None:
        self.model, self.folds, self.tick = model, folds, tick
        self.trials: list[tuple[Tuning, float]] = []
        self.shortfall = ""
        self.ridge_unit = self.loss_unit = 1.0
        self.gain = 0.0

    def __call__(self, point: ndarray) -> tuple[float, ndarray]:
        if len(self.trials) == _MOST_TRIALS:
            raise _Finished
        tuning = Tuning(math.exp(point[0]), float(point[1]), float(point[2]) * self.ridge_unit)
        try:
            loss, gradient = self._loss(tuning)
        except UnboundedError:  # An indefinite S has no minimum below some penalty.
            if not self.trials:
                raise
            self.trials.append((tuning, math.inf))
            return 1.0, np.zeros(3)
        first = not self.trials
        if first and self.model.inverse:
            self.ridge_unit = _RIDGE_UNIT / _mean_precision(self.folds[0])
        gradient *= [tuning.scale, 1.0, self.ridge_unit if self.model.inverse else 0.0]
        if first:
            # A ridge that wants to be negative stays at zero, and is no part of the step.
            feasible = np.minimum(gradient, [math.inf, math.inf, 0.0])
            self.loss_unit = float(np.linalg.norm(feasible)) / _FIRST_STEP or 1.0
        self.trials.append((tuning, loss))
        self.tick(f"scale {tuning.scale:.3g}")
        return (loss - self.trials[0][1]) / self.loss_unit, gradient / self.loss_unit

    def check(self, _: ndarray) -> None:
        """After each step of the search."""
        before, self.gain = self.gain, self.trials[0][1] - min(loss for _, loss in self.trials)
        if self.gain - before <= _SMALL_GAIN * self.gain:
            raise _Finished

    @torch.enable_grad()
    def _loss(self, tuning: Tuning) -> tuple[float, ndarray]:
        """Each fold starts from its last answer, and frees its graph before the next one."""
        model, total = self.model, 0.0
        values = self.folds[0].target.new_tensor(tuning).requires_grad_()
        for fold in self.folds:
            W = Tuning(*values).weights(fold.weights, fold.target, fold.n, model.inverse)
            problem, tol = model.build(fold.target, _shaped(W, model.shape)), max(model.tol, _GAP)
            fold.solution = solve_quietly(problem, model.solver, tol, model.max_iter, fold.solution)
            if not fold.solution.converged:
                self.shortfall = fold.solution.shortfall(tol)
            X = with_gradients(problem, fold.solution, _GRADIENT_GAP).matrix
            loss = _held_out_loss(X, fold.held_out, model.inverse) / len(self.folds)
            loss.backward()
            total += loss.item()
        assert values.grad is not None
        return total, values.grad.cpu().numpy()


def _mean_precision(fold: Fold) -> float:
    """Of the fold's last answer, on the scale of correlations."""
    assert fold.solution is not None
    return float((la.diagonal(fold.solution.matrix) * la.diagonal(fold.target)).mean())


def _shaped(W: Tensor, shape: ndarray | None) -> Tensor:
    """`Model.penalty`, with gradients."""
    if shape is None:
        return W
    factors = torch.as_tensor(shape, device=W.device)
    return (W * factors.nan_to_num(posinf=0.0)).masked_fill(factors.isinf(), torch.inf)


def _held_out_loss(X: Tensor, held_out: Tensor, inverse: bool) -> Tensor:
    """Minus `Model.score`, with gradients. An entry of `held_out` that is NaN has no data."""
    unseen = held_out.isnan()
    if not inverse:
        return (X - held_out.nan_to_num()).masked_fill(unseen, 0).square().sum()
    if unseen.any():
        seen = ~la.diagonal(unseen)
        covariance = torch.linalg.inv(X)[seen][:, seen]
        held_out = torch.where(unseen[seen][:, seen], covariance, held_out[seen][:, seen])
        X = torch.linalg.inv(covariance)
    return ((X * held_out).sum() - torch.logdet(X) + len(X) * math.log(2 * math.pi)) / 2
