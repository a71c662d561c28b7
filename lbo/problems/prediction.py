"""Predict the answer at a new penalty from the answers at two earlier ones."""

from dataclasses import dataclass

import torch

from lbo import linalg as la
from lbo.problems.base import Pair, Problem
from lbo.problems.spectral import LassoProblem


class Guess(Pair):
    """A prediction of the answer. Its dual is within the box; nothing is known to be definite."""


@dataclass(frozen=True)
class Forecast:
    """The point at `reach` on the line that has `before` at 0 and `latest` at 1.

    It is worked out only for the blocks that need it, and block descent reads it as it is.
    """

    before: Pair
    latest: Pair
    reach: float


# What a solve may start from: an earlier answer, a prediction, or nothing.
Previous = Pair | Forecast | None


def as_pair(problem: Problem, previous: Previous) -> Pair | None:
    """With a forecast worked out."""
    if not isinstance(previous, Forecast):
        return previous
    assert isinstance(problem, LassoProblem)
    return predict(problem, previous.before, previous.latest, previous.reach)


def predict(problem: LassoProblem, before: Pair, latest: Pair, reach: float) -> Guess:
    """The point at `reach` on the line that has `before` at 0 and `latest` at 1."""
    if problem.estimates != "precision":
        # These problems threshold X + U anew, so that an entry may cross into the support.
        unthresholded = torch.add(*before).lerp_(torch.add(*latest), reach)
        return Guess(*problem.regularizer.split(unthresholded))
    X = la.map_entries(lambda a, b: a.lerp(b, reach).mul_(b != 0), before.matrix, latest.matrix)
    la.diagonal(X).clamp_(min=la.diagonal(latest.matrix) / 2)
    duals = (before.dual, latest.dual, problem.weights)
    return Guess(X, la.map_entries(lambda a, b, w: a.lerp(b, reach).clamp_(-w, w), *duals))
