"""What a joint fit's penalties are judged by. Each score is a log-likelihood for each row."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from lbo.estimators.model import Model
from lbo.estimators.samples import Samples
from lbo.estimators.selection.folds import splits
from lbo.estimators.selection.two_penalties import count_edges
from lbo.estimators.selection.unshrunk import joint_likelihood
from lbo.solvers import Solution

# The stacks of covariances to fit, and the judge of their solutions.
Scoring = tuple[list[ndarray], Callable[[list[Solution]], list[float]]]


def cross_validation(model: Model, parts: Sequence[Samples], cv: Any) -> Scoring:
    """Each fold holds out some rows of every group."""
    fewest = min(len(part.rows("Cross-validation")) for part in parts)
    if fewest < 3 or (isinstance(cv, int) and cv > fewest):
        raise ValueError(
            f"The smallest group has {fewest} rows, too few for this cross-validation. Use fewer "
            "folds or criterion='ebic', or give both penalties."
        )
    rows = [splits(min(5, fewest) if cv is None else cv, part, None, None) for part in parts]
    if len({len(folds) for folds in rows}) > 1:
        raise ValueError("cv gives the groups different numbers of folds. Pass a number.")
    training, held_out, counts = [], [], []
    for fold in zip(*rows, strict=True):
        pairs = [part.fold(*split) for part, split in zip(parts, fold, strict=True)]
        training.append(np.array([S for S, _ in pairs]))
        held_out.append([S for _, S in pairs])
        counts.append([len(test) for _, test in fold])

    def judge(fits: list[Solution]) -> list[float]:
        return [
            float(np.average(list(map(model.score, fit.matrix, tests)), weights=sizes))
            for fit, tests, sizes in zip(fits, held_out, counts, strict=True)
        ]

    return training, judge


def extended_bic(parts: Sequence[Samples], kind: str, gamma: float) -> Scoring:
    """The likelihood that a fit's structure can reach, less the price of that structure."""
    S, sizes = np.array([part.S for part in parts]), [part.size("The EBIC") for part in parts]

    def judge(fits: list[Solution]) -> list[float]:
        X = fits[0].matrix
        price = _price(X, sizes, kind, gamma)
        return [joint_likelihood(X, S, sizes, kind == "fused") - price / (2 * sum(sizes))]

    return [S], judge


def _price(X: ndarray, sizes: Sequence[float], kind: str, gamma: float) -> float:
    """Each distinct value costs log n, and each pair that is an edge anywhere 4γ·log p more.

    Under the group penalty, n is the value's own group's, and the zeros among the edges cost 2γ
    times the logarithm of the number of ways to place them. If they were free, a small group
    would lose every shared edge that its own rows cannot prove.
    """
    edges, present = count_edges(X), np.triu(X != 0, 1)
    price = 4 * gamma * edges * math.log(X.shape[-1])
    if kind == "fused":
        is_new = np.diff(X, axis=0, prepend=0) != 0
        return price + np.count_nonzero(present & is_new) * math.log(np.mean(sizes))
    values = present.sum((1, 2))
    placings = math.comb(len(X) * edges, int(values.sum()))
    return price + float(values @ np.log(sizes)) + 2 * gamma * math.log(placings)
