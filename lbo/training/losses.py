"""What training minimises. A loss is any callable that `loss._target_` builds.

A solver's loss takes a `Window`. A penalty's takes the kind of problem, S or the predicted
target, the predicted W and the true covariance. Both return one number.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.dispatch import solve_quietly
from lbo.dispatch.differentiable import with_gradients
from lbo.problems import PrecisionProblem, SpectralProblem

# The gap to which the precision estimate is solved: far below its statistical error.
_ESTIMATE_TOL = 1e-5


class Window(NamedTuple):
    """The consecutive stages, on a batch of problems, from which one update learns.

    Attributes
    ----------
    problem : SpectralProblem
        The batch, normalised; or one of its matrices, if the problem's class takes no batches.
    states : list
        The state after each stage. Its `iterate` has X, Y, U and the `pair` that is certified.
    gaps : Tensor of shape (stages, batch)
        The relative duality gap after each stage.
    target : float
        The gap at which a problem counts as solved.
    """

    problem: SpectralProblem
    states: list[Any]
    gaps: Tensor
    target: float


@dataclass(frozen=True)
class LogGap:
    """The logarithm of the gap, down to the target, with stage k of a window weighing k^`power`."""

    power: float = 1

    role = "solver"

    def __call__(self, window: Window) -> Tensor:
        weights = torch.arange(1, len(window.gaps) + 1).to(window.gaps) ** self.power
        return (weights @ window.gaps.clamp(min=window.target).log()).mean() / weights.sum()


@dataclass(frozen=True)
class Gap:
    """The plain gap, summed over the stages."""

    role = "solver"

    def __call__(self, window: Window) -> Tensor:
        return window.gaps.sum(0).mean()


@dataclass(frozen=True)
class EstimationError:
    """The logarithm of the estimate's squared error against the synthetic truth.

    For covariance the estimate is the thresholded S, which is the answer unless the floor binds.
    For precision it is the solver's answer, and the loss also counts its Kullback–Leibler error,
    which is what held-out likelihood measures. `squared` and `divergence` weigh the two logarithms.
    """

    squared: float = 1.0
    divergence: float = 0.5

    role = "penalty"

    def __call__(self, kind: str, S: Tensor, W: Tensor, covariance: Tensor) -> Tensor:
        if kind != "precision":
            return self.squared * (la.soft_threshold(S, W) - covariance).square().mean().log()
        problem = PrecisionProblem(S, W)
        solution = solve_quietly(problem, "auto", _ESTIMATE_TOL)
        X = with_gradients(problem, solution, _ESTIMATE_TOL).matrix
        divergence = la.inner(covariance, X) - la.logdet(X) - la.logdet(covariance) - len(S)
        squared = (X - la.inverse(covariance)).square().mean()
        return self.squared * squared.log() + self.divergence * (divergence / len(S)).log()
