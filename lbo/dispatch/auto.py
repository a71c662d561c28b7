"""The `auto` policy: split the problem, run the fastest method, and finish with ADMM if needed."""

from dataclasses import replace
from functools import partial
from typing import Any

from lbo import linalg as la
from lbo.linalg.subspace import count_negative
from lbo.problems import CovarianceProblem, Pair, PrecisionProblem, SpectralProblem
from lbo.solvers.base import Solver
from lbo.solvers.covariance.dual_anderson import DualAnderson
from lbo.solvers.covariance.dual_floor import LARGE
from lbo.solvers.covariance.dual_newton import DualNewton
from lbo.solvers.covariance.dual_subspace import DualSubspace
from lbo.solvers.driver import Budget, Run, run
from lbo.solvers.parts import by_component, by_member
from lbo.solvers.precision.bcd import BCD
from lbo.solvers.solution import Status
from lbo.solvers.splitting.admm import ADMM

_FALLBACK = ADMM(adaptive=True)
# The first method gives way after this many iterations, so that ADMM has budget left.
_FIRST_METHOD_ITERATIONS = 1000
# Smaller matrices are not worth splitting, and a batch of them runs best all at once.
_SMALL = 64
_NEWTON_FROM = 100
# Following eigenpairs pays while at most this share of the start's lie below the floor.
_SUBSPACE_SHARE = 0.25


def first_method(problem: SpectralProblem) -> Solver[Any, Any]:
    """The fastest solver that was measured for this kind and size of problem."""
    if isinstance(problem, PrecisionProblem):
        return BCD()
    if not isinstance(problem, CovarianceProblem) or problem.ceiling is not None:
        return DualAnderson()
    if problem.p < LARGE:
        return DualNewton() if problem.p >= _NEWTON_FROM else DualAnderson()
    start = la.soft_threshold(problem.S, problem.weights)
    la.diagonal(start).sub_(problem.floor)
    below = count_negative(start.div_(problem.mean_variance).float())
    if below == 0:
        return DualAnderson()  # It begins by certifying the start, which is the answer.
    return DualSubspace() if below <= _SUBSPACE_SHARE * problem.p else DualNewton()


def run_auto(problem: SpectralProblem, budget: Budget, previous: Pair | None = None) -> Run:
    """Solve each component of each matrix with its `first_method`, and ADMM if that falls short."""
    solve = partial(_solve_block, budget)
    if problem.p <= _SMALL:
        return solve(problem, previous)
    return by_member(problem, previous, partial(by_component, solve=solve))


def _solve_block(budget: Budget, block: SpectralProblem, previous: Pair | None) -> Run:
    first = first_method(block)
    most = _FALLBACK.max_iter if budget.max_iter is None else budget.max_iter
    honoured = first.honours_floor or block.floor is None
    opening = replace(budget, max_iter=min(most, _FIRST_METHOD_ITERATIONS))
    head = run(block if honoured else block.replace(floor=None), first, opening, previous)
    settled = head.status not in (Status.MAX_ITER, Status.STALLED, Status.NON_FINITE)
    if honoured and (settled or head.n_iter == most):
        return head
    tail = run(block, _FALLBACK, replace(budget, max_iter=most - head.n_iter), head.pair)
    return _continued(head, tail)


def _continued(head: Run, tail: Run) -> Run:
    last = head.history[-1]
    later = tuple(
        record._replace(
            iteration=record.iteration + last.iteration,
            certificate_seconds=record.certificate_seconds + last.certificate_seconds,
        )
        for record in tail.history
    )
    names = f"{head.solver}+{tail.solver}" if tail.n_iter else head.solver
    return replace(tail, history=head.history[:-1] + later, solver=names)
