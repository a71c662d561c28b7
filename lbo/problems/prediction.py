"""Predict the answer at a new penalty from the answers at two earlier ones."""

import torch

from lbo import linalg as la
from lbo.problems.base import Pair
from lbo.problems.spectral import LassoProblem


class Guess(Pair):
    """A prediction of the answer. Its dual is within the box; nothing is known to be definite."""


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
