"""From a problem from samples to its sparse answer."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.dispatch.tiled import capacity
from lbo.dispatch.tiled.jobs import component_labels, jobs
from lbo.dispatch.tiled.routes import ALWAYS_DENSE, Router, has_sparse_solver
from lbo.inputs.tiled import Pairs, TooManyPairs
from lbo.problems.tiled import TiledProblem
from lbo.solvers import Solution, Status
from lbo.solvers.budget import Budget
from lbo.solvers.solution import Record
from lbo.solvers.sparse.solution import Part, SparseDual, SparseSolution, assembled

# The pass keeps the entries above this share of the penalty. Where C is smaller than the rest of
# the penalty, it is then known to lie in the box without a look at S.
SCREENED_SHARE = 0.97


def solve_tiled(
    problem: TiledProblem,
    solver: Any,
    budget: Budget,
    init: Any,
    solve_dense: Callable[..., Solution],
) -> SparseSolution:
    """`solver` is "auto", "sparse", or a dense solver for every component."""
    _check(problem, solver, init)
    S, terms = problem.S, problem.terms
    screened, links = _pairs(problem)
    labels = component_labels(links, problem.p)
    sizes = np.sort(np.bincount(labels))[::-1]
    constant, tol, allowance = 0.0, budget.tol, 0.0
    if not terms.is_precision:
        constant = S.squared_norm() / 2
        if solver == "sparse" or sizes[0] > ALWAYS_DENSE:
            tol /= 2  # The other half is for the components that do not know their own objective.
            allowance = tol * _least_objective(problem, links, constant) / problem.p
    deadline = None
    if budget.time_limit is not None:
        deadline = time.time() + budget.time_limit - budget.elapsed()
    settings = solver, tol, allowance, budget.max_iter, deadline, solve_dense
    try:
        parts = list(S.each(Router(terms, screened.level, *settings), jobs(labels, screened, init)))
    except capacity.TooLarge as error:
        if terms.shape is not None:
            raise MemoryError(
                f"The edges tie {error.size} variables into one component, whose refit does not "
                "fit in memory. Lower fdr, keep fewer variables, or give alpha as a number."
            ) from None
        raise capacity.too_large(problem, links, error.size) from None
    return _joined(problem, parts, constant, sizes, budget)


def _pairs(problem: TiledProblem) -> tuple[Pairs, Pairs]:
    """The entries that the solvers are given, and those of them that tie variables together."""
    S, terms = problem.S, problem.terms
    if terms.shape is not None:
        i, j = sparse.triu(terms.shape, 1).nonzero()
        allowed = Pairs(0.0, i, j, S.entries(i, j))
        return allowed, allowed
    try:
        screened = S.pairs_above(SCREENED_SHARE * terms.penalty)
    except TooManyPairs as error:
        raise capacity.too_many_pairs(problem, error.count) from None
    return screened, screened.above(terms.penalty)


def _check(problem: TiledProblem, solver: Any, init: Any) -> None:
    if solver == "sparse" and not has_sparse_solver(problem.terms):
        raise ValueError(
            "The sparse solvers need a penalty above zero, and take no floor for a precision and "
            "no ceiling for a covariance. Use solver='auto'."
        )
    if init is not None and not (
        isinstance(init, SparseSolution) and init.matrix.shape == problem.S.shape
    ):
        raise ValueError(
            "init must be an earlier solution of a problem from samples, with the same variables. "
            "Pass one, or None."
        )


def _least_objective(problem: TiledProblem, links: Pairs, constant: float) -> float:
    """That of the thresholded S, which is the least without any limits."""
    beyond = np.abs(links.values) - problem.terms.penalty
    return max(constant - float(np.sum(problem.S.diagonal() ** 2) / 2 + np.sum(beyond**2)), 0.0)


def _joined(
    problem: TiledProblem, parts: Sequence[Part], constant: float, sizes: ndarray, budget: Budget
) -> SparseSolution:
    objective, gap = constant + sum(p.objective for p in parts), sum(p.gap for p in parts)
    scale = float(problem.p)
    if not problem.terms.is_precision:
        # With hardly any penalty, the constant and the rest cancel to rounding.
        objective = scale = max(objective, sum(part.scale for part in parts))
    relative = gap / max(scale, np.finfo(float).tiny)
    short = [part.status for part in parts if part.status is not Status.CONVERGED]
    status = short[0] if short else Status.CONVERGED
    if short and 0 < relative <= budget.tol:
        status = Status.CONVERGED  # Other components made up for it.
    n_iter = max(part.n_iter for part in parts)
    return SparseSolution(
        assembled([(part.variables, part.matrix) for part in parts], problem.p),
        SparseDual(parts, problem.terms, problem.S),
        objective,
        objective - gap,
        relative,
        status,
        n_iter,
        (Record(n_iter, objective, relative, budget.elapsed(), 0.0),),
        parts[0].solver,
        sizes,
        sum(part.logdet for part in parts),
        n_stages=max(part.n_stages for part in parts),
    )
