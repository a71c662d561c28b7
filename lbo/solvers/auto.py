"""The `auto` policy: split the problem, run the fastest method, and finish with ADMM if needed."""

from dataclasses import replace
from functools import partial
from typing import Any

from lbo.problems import Pair, SpectralProblem
from lbo.solvers.admm import ADMM
from lbo.solvers.base import Solver
from lbo.solvers.driver import Budget, Run, run
from lbo.solvers.parts import by_component, by_member
from lbo.solvers.solution import Status

_FALLBACK = ADMM(adaptive=True)
# The first method gives way after this many iterations, so that ADMM has budget left.
_FIRST_METHOD_ITERATIONS = 1000


def run_auto(
    problem: SpectralProblem, first: Solver[Any, Any], budget: Budget, previous: Pair | None
) -> Run:
    """Solve each component of each matrix with `first`, then with ADMM where that falls short."""

    def solve_block(block: SpectralProblem, start: Pair | None) -> Run:
        most = _FALLBACK.max_iter if budget.max_iter is None else budget.max_iter
        relaxed = block if first.honours_floor else block.replace(floor=None)
        opening = replace(budget, max_iter=min(most, _FIRST_METHOD_ITERATIONS))
        head = run(relaxed, first, opening, start)
        settled = (Status.CONVERGED, Status.BELOW_ROUNDING, Status.TIME_LIMIT)
        if head.status in settled and (first.honours_floor or block.floor is None):
            return head
        tail = run(block, _FALLBACK, replace(budget, max_iter=most - head.n_iter), head.pair)
        return _continued(head, tail)

    return by_member(problem, previous, partial(by_component, solve=solve_block))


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
