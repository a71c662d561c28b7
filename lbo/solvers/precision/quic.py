"""QUIC: proximal Newton for the graphical lasso. The direction is found on the CPU."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from numpy.random import Generator
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.compiled import short_slices
from lbo.problems import Pair, PrecisionProblem
from lbo.solvers.base import Solver
from lbo.solvers.precision.descent import MOST_HALVINGS, PrimalPoint
from lbo.solvers.precision.quic_kernels import sweep

# Armijo's rule: the share of the promised decrease that a step must achieve.
_SUFFICIENT = 1e-3
# A direction is good enough once a sweep gains this share of what the first one gained.
_FORCING = 1e-2
_MOST_SWEEPS = 50


class QUICState(NamedTuple):
    point: PrimalPoint
    full_steps: int
    rng: Generator


@dataclass(frozen=True)
class QUIC(Solver[PrecisionProblem, QUICState]):
    """The method of Hsieh, Sustik, Dhillon and Ravikumar; an iteration is a Newton step.

    Coordinate descent finds the direction D on the free set, where X ≠ 0 or |S − X⁻¹| > W.
    Armijo's rule then halves t until X + tD has a Cholesky factor and lowers the objective
    enough. Directions are rough while steps are damped, and get more sweeps once they are full.

    Parameters
    ----------
    seed : int
        Seeds the order of the coordinates.
    """

    seed: int = 0

    name = "quic"
    solves = (PrecisionProblem,)
    batched = False
    honours_floor = False

    def init(self, problem: PrecisionProblem, start: Pair) -> QUICState:
        return QUICState(PrimalPoint.first(problem, start), 0, np.random.default_rng(self.seed))

    def step(self, problem: PrecisionProblem, state: QUICState) -> QUICState:
        here, l1 = state.point, problem.regularizer
        X = _newton_target(here, min(1 + 2 * state.full_steps, _MOST_SWEEPS), state.rng)
        penalty = float(l1.value(here.X))
        trial_penalty = float(l1.value(X))
        decrease = float(la.inner(here.gradient, X - here.X)) + trial_penalty - penalty
        for halvings in range(MOST_HALVINGS):
            there = PrimalPoint.at(problem, X)
            change = there.value - here.value + trial_penalty - penalty
            if change <= _SUFFICIENT * decrease / 2**halvings + here.noise:
                return QUICState(there, state.full_steps + (halvings == 0), state.rng)
            X = (X + here.X) / 2
            trial_penalty = float(l1.value(X))
        return state

    def candidate(self, problem: PrecisionProblem, state: QUICState) -> Pair:
        return state.point.pair


def _newton_target(point: PrimalPoint, sweeps: int, rng: Generator) -> Tensor:
    """X + D, after at most `sweeps` passes over the free set."""
    tensors = (point.X, point.factored.inverse, point.gradient, point.problem.weights)
    X, C, G, W = (np.ascontiguousarray(A.cpu().numpy()) for A in tensors)
    first, second = np.nonzero(np.triu((X != 0) | (np.abs(G) > W)))
    if np.count_nonzero(X) == len(X):
        return _diagonal_target(point)
    target, DC, gains = X.copy(), np.zeros_like(X), []
    for _ in range(sweeps):
        columns, starts, rows = _shuffled(first, second, len(X), rng)
        parts = (columns[begin:end] for begin, end in short_slices(len(X)))
        gains.append(sum(sweep(C, G, W, target, DC, part, starts, rows) for part in parts))
        if gains[-1] <= _FORCING * gains[0]:
            break
    return torch.from_numpy(target).to(point.X.device)


def _diagonal_target(point: PrimalPoint) -> Tensor:
    """At a diagonal X the Hessian is diagonal too, and one thresholding solves the model."""
    steps = la.outer(la.diagonal(point.X))
    return point.problem.regularizer.prox(point.X - steps * point.gradient, steps)


def _shuffled(
    first: ndarray, second: ndarray, p: int, rng: Generator
) -> tuple[ndarray, ndarray, ndarray]:
    """Each pair goes to the column of either of its ends; columns and entries in random order.

    On strongly correlated variables a fixed order needs many times more sweeps.
    """
    order, flip = rng.permutation(len(first)), rng.random(len(first)) < 0.5
    columns, rows = np.where(flip, first, second)[order], np.where(flip, second, first)[order]
    starts = np.r_[0, np.bincount(columns, minlength=p).cumsum()]
    grouped = np.argsort(columns.astype(np.min_scalar_type(p)), kind="stable")
    return rng.permutation(p), starts, rows[grouped]
