"""Which solver a job goes to, and which one after it if that does not fit."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from scipy import sparse

from lbo.dispatch.tiled.capacity import TooLarge, largest_dense, largest_tiled
from lbo.dispatch.tiled.jobs import Job
from lbo.inputs.tiled import StoredCovariance, TiledCovariance
from lbo.memory import free_memory
from lbo.problems import Pair
from lbo.problems.tiled import Terms
from lbo.solvers import Solution, Status
from lbo.solvers.budget import Budget
from lbo.solvers.sparse.component import Component
from lbo.solvers.sparse.descent import Descent
from lbo.solvers.sparse.floor import Lifted
from lbo.solvers.sparse.low_rank_floor import by_low_rank
from lbo.solvers.sparse.patches import by_patches
from lbo.solvers.sparse.rows import BYTES_PER_ENTRY
from lbo.solvers.sparse.solution import Part
from lbo.solvers.sparse.stores import TooDense

# Up to this size a dense solve takes a few tenths of a second, and nothing else is tried.
ALWAYS_DENSE = 1000
# Up to this size the dense solvers take over where sparsity does not help. Beyond it their several
# matrices and factorisations cost more than sweeps that hold one matrix.
_DENSE_UP_TO = 4096
# A sparse C costs about six times as much for each entry, and is still growing at this density.
_FULLEST = 0.05
_FAILED = (Status.STALLED, Status.NON_FINITE)


@dataclass(frozen=True)
class Router:
    """What every job of one solve has in common. It may travel to a worker.

    `level` is that of the pass. `allowance` is the absolute gap of a covariance, for each variable.
    `deadline` is a time of day, which another machine shares. `solve_dense` is `solve_quietly`.
    """

    terms: Terms
    level: float
    solver: Any
    tol: float
    allowance: float
    max_iter: int | None
    deadline: float | None
    solve_dense: Callable[..., Solution]

    def __call__(self, job: Job, S: TiledCovariance) -> Part:
        size = job.variables.shape[-1]
        wanted = self.solver == "sparse" or (self.solver == "auto" and size > ALWAYS_DENSE)
        if job.entries is None or not (wanted and has_sparse_solver(self.terms)):
            return self._dense(job, S)
        component = Component(S, self.terms, job.variables, job.entries, self.level)
        budget = Budget(self.tol, self.max_iter, self._time_left())
        try:
            with closing(budget.progress):
                route = self._precision if self.terms.is_precision else self._covariance
                part = route(component, job, budget)
        except MemoryError:
            part = None
        if part is None or (part.status in _FAILED and self._may_go_dense(size, math.inf)):
            return self._dense(job, S)
        return part

    def _precision(self, component: Component, job: Job, budget: Budget) -> Part | None:
        p = len(component)
        has_fallback = self.solver == "auto" and p <= largest_tiled()
        most = free_memory()[0] / BYTES_PER_ENTRY
        most = min(most, _FULLEST * p**2) if has_fallback else most
        descent = Descent(component)
        try:
            descent.make_sparse(most, job.previous)
            part = descent.run(budget)
            if not (has_fallback and part.status in _FAILED):
                return part
        except TooDense:
            pass
        if isinstance(component.S, StoredCovariance):
            raise TooLarge(p)  # Whoever holds S does better with the dense solvers.
        if self._may_go_dense(p, _DENSE_UP_TO) or p > largest_tiled():
            return None
        descent.make_dense()
        part = descent.run(budget)
        if part.status not in _FAILED:
            return part
        descent.make_dense(careful=True)
        return descent.run(budget)

    def _covariance(self, component: Component, job: Job, budget: Budget) -> Part | None:
        lifted, allowance = Lifted.not_at_all(component), self.allowance * len(component)
        if lifted.clears(0.0):
            return lifted.part(0.0, Status.CONVERGED, 0, "threshold")
        if self._may_go_dense(len(component), _DENSE_UP_TO):
            return None

        def dual_of(problem: Any, tol: float) -> ndarray:
            return self.solve_dense(problem, "auto", tol).dual

        part = by_low_rank(component, allowance, budget)
        return part or by_patches(component, allowance, budget, dual_of)

    def _may_go_dense(self, size: int, largest: float) -> bool:
        return self.solver == "auto" and size <= min(largest, largest_dense())

    def _dense(self, job: Job, S: TiledCovariance) -> Part:
        size, sign = job.variables.shape[-1], 1 if self.terms.is_precision else -1
        if size > ALWAYS_DENSE and size > largest_dense():
            raise TooLarge(size)
        block = S.block(job.variables) if job.variables.ndim == 1 else _batch(job.variables, S)
        start = None
        if job.previous is not None:
            X, core = (A.toarray() for A in job.previous)
            start = Pair(torch.from_numpy(X), torch.from_numpy(sign * (core - block)))
        solver = "auto" if self.solver == "sparse" else self.solver
        weights = self.terms.weights(job.variables)
        problem = self.terms.dense(block, weights)
        solved = self.solve_dense(
            problem, solver, self.tol, self.max_iter, start, self._time_left()
        )
        objective, gap = float(np.sum(solved.objective)), np.abs(solved.objective - solved.bound)
        constant = 0.0 if self.terms.is_precision else float(np.sum(block**2)) / 2
        return Part(
            job.variables.ravel(),
            _block_diagonal(solved.matrix),
            _block_diagonal(block + sign * solved.dual),
            objective - constant,
            float(np.sum(gap)),
            solved.status,
            solved.n_iter,
            solved.solver,
            scale=objective,
            logdet=_logdet(block, weights, solved.matrix, objective) if sign > 0 else math.nan,
            n_stages=solved.n_stages,
        )

    def _time_left(self) -> float | None:
        return None if self.deadline is None else max(self.deadline - time.time(), 0.0)


def has_sparse_solver(terms: Terms) -> bool:
    """Only dense solvers keep a precision above a floor, or a covariance below a ceiling."""
    return (terms.floor if terms.is_precision else terms.ceiling) is None and terms.penalty > 0


def _logdet(S: ndarray, weights: ndarray | float, X: ndarray, objective: float) -> float:
    """What a precision's objective leaves, without its other terms."""
    links = (X != 0) & ~np.eye(X.shape[-1], dtype=bool)
    penalty = np.broadcast_to(weights, X.shape)[links] @ np.abs(X[links])
    return float(np.vdot(S, X) + penalty) - objective


def _batch(members: ndarray, S: TiledCovariance) -> ndarray:
    count, size = members.shape
    a, b = np.triu_indices(size)
    values = S.entries(members[:, a].ravel(), members[:, b].ravel()).reshape(count, -1)
    blocks = np.empty((count, size, size))
    blocks[:, a, b] = blocks[:, b, a] = values
    return blocks


def _block_diagonal(blocks: ndarray) -> sparse.csr_array:
    if blocks.ndim == 2:
        return sparse.csr_array(blocks)
    places = np.arange(len(blocks) + 1)
    return sparse.csr_array(sparse.bsr_array((blocks, places[:-1], places)))
