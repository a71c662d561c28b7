"""What surrounds the driver loop: batches, floors, and handing over to a safeguard."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lbo import threads
from lbo.linalg import clears
from lbo.linalg.lapack import scipy_lapack
from lbo.problems import Pair, Problem, SpectralProblem
from lbo.problems.prediction import Guess, Previous
from lbo.solvers.base import Solver
from lbo.solvers.budget import Budget
from lbo.solvers.driver import Run, run
from lbo.solvers.parts import by_member
from lbo.solvers.solution import Status

AnySolver = Solver[Any, Any]

_FELL_SHORT = (Status.MAX_ITER, Status.STALLED, Status.NON_FINITE)


@dataclass(frozen=True)
class Safeguard:
    """A solver that carries on from the best answer if the first one falls short.

    Attributes
    ----------
    solver : Solver, or a function that makes one
        The function gets the first solver's run, with its last state.
    after : int
        The most iterations of the first solver.
    patience : int
        It also gives way after this many iterations in which its gap has not halved.
    then : Safeguard, optional
        What carries on if this one falls short too.
    """

    solver: AnySolver | Callable[[Run], AnySolver]
    after: int
    patience: int
    then: "Safeguard | None" = None


@dataclass(frozen=True)
class Guarded:
    """A solver with its safeguard.

    Attributes
    ----------
    name : str, optional
        What to report for the first solver, if not its own name.
    count_stages : callable, optional
        For a learned solver: how many stages its network took in a run.
    tests_start : bool
        False if the caller has found that the cold start is not the answer.
    """

    first: AnySolver
    safeguard: Safeguard | None = None
    name: str | None = None
    count_stages: Callable[[Run], int] | None = None
    tests_start: bool = True


def run_solver(
    problem: Problem,
    solver: AnySolver,
    budget: Budget,
    previous: Previous = None,
    safeguard: Safeguard | None = None,
    tests_start: bool = True,
) -> Run:
    """Run any solver on any problem that it takes. `safeguard` replaces the solver's own."""
    plan = solver.prepare(problem, budget)
    plan = plan if isinstance(plan, Guarded) else Guarded(plan)
    plan = replace(plan, safeguard=safeguard or plan.safeguard, tests_start=tests_start)
    solve = partial(_guarded, plan, budget)
    return solve(problem, previous) if plan.first.batched else by_member(problem, previous, solve)


def _guarded(plan: Guarded, budget: Budget, problem: Problem, previous: Previous) -> Run:
    solver, safeguard = plan.first, plan.safeguard
    floor = None
    if isinstance(problem, SpectralProblem) and not solver.honours_floor:
        floor = problem.floor
    relaxed = problem if floor is None else problem.replace(floor=None)
    if safeguard is None:
        head = _run(relaxed, plan, budget, previous)
        if floor is not None and not clears(head.certificate.matrix, floor).all():
            raise ValueError(
                f"The floor {floor.tolist()} is active, and {solver.name} cannot honour it. "
                "Use solver='auto' or 'admm', or lower the floor."
            )
        return replace(head, state=None)
    most = budget.max_iter
    allowed = safeguard.after if most is None else min(most, safeguard.after)
    opening = replace(budget, max_iter=allowed, patience=safeguard.patience, headway=0.5)
    head = _run(relaxed, plan, opening, previous)
    if plan.count_stages is not None:
        head = _ending_at_last_stage(head)
    feasible = floor is None or clears(head.certificate.matrix, floor).all()
    if feasible and (head.status not in _FELL_SHORT or head.n_iter == most):
        return replace(head, state=None)
    successor = safeguard.solver(head) if callable(safeguard.solver) else safeguard.solver
    head = replace(head, state=None)  # Its memory goes before the safeguard's comes.
    rest = replace(budget, max_iter=None if most is None else most - head.n_iter)
    tail = run_solver(problem, successor, rest, head.pair, safeguard.then)
    return _continued(head, tail, bool(feasible))


def _run(problem: Problem, plan: Guarded, budget: Budget, previous: Previous) -> Run:
    solver = plan.first
    earlier_answer = isinstance(previous, Pair) and not isinstance(previous, Guess)
    with (
        threads.suited_to(problem.p, problem.batch_shape.numel()),  # It may be a small component.
        scipy_lapack(problem.S) if solver.uses_scipy else nullcontext(),
    ):
        worth_it = solver.certifies_start or earlier_answer
        worth_it = worth_it or (plan.tests_start and problem.start_may_be_optimal())
        outcome = run(
            problem, solver, budget, previous, certify_start=worth_it, review=solver.review
        )
    n_stages = 0 if plan.count_stages is None else plan.count_stages(outcome)
    return replace(outcome, solver=plan.name or outcome.solver, n_stages=n_stages)


def _ending_at_last_stage(run: Run) -> Run:
    """The iteration that finds the stages stalled takes no stage, so it is not counted."""
    if run.n_iter == run.n_stages:
        return run
    earlier = [record for record in run.history if record.iteration < run.n_stages]
    return replace(run, history=(*earlier, run.history[-1]._replace(iteration=run.n_stages)))


def _continued(head: Run, tail: Run, comparable: bool) -> Run:
    """One run of two. The first one's certificate counts only if it is `comparable`."""
    last = head.history[-1]
    later = [
        record._replace(
            iteration=record.iteration + last.iteration,
            certificate_seconds=record.certificate_seconds + last.certificate_seconds,
        )
        for record in tail.history
    ]
    best = tail.certificate
    if comparable and tail.status is not Status.CONVERGED:
        best = head.certificate.best_of(best)
        later[-1] = later[-1]._replace(
            objective=float(best.objective.sum()), gap=float(best.gap.max())
        )
    names = f"{head.solver}+{tail.solver}" if tail.n_iter else head.solver
    return Run(best, tail.status, (*head.history[:-1], *later), names, head.n_stages)
