"""The one loop that runs every `Solver`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lbo.problems import Certificate, Pair, Problem
from lbo.problems.base import BeyondPrecisionError
from lbo.problems.memory import require_memory
from lbo.problems.prediction import Previous, as_pair
from lbo.solvers.base import Solver, Stalled
from lbo.solvers.budget import Budget
from lbo.solvers.solution import Record, Status

# A computed gap below this says nothing more about the true one.
_ROUNDING = 1e-15
# Below this gap, rounding is the likely cause if so many iterations bring no better one.
_NEAR_ROUNDING = 1e-11
_PATIENCE_NEAR_ROUNDING = 25
# An estimate may be off by this factor, and may put a certificate off for this many iterations.
_ESTIMATE_SLACK = 2.0
_LONGEST_SKIP = 20
# An infinite estimate says that the certificate cannot pass, so only a stall is left to find.
_LONGEST_HOPELESS_SKIP = 100


@dataclass(frozen=True)
class Run:
    """The outcome of the loop, still in tensors. `running` reads the last `state`, and drops it."""

    certificate: Certificate
    status: Status
    history: tuple[Record, ...]
    solver: str
    n_stages: int = 0
    state: Any = None

    @property
    def n_iter(self) -> int:
        return self.history[-1].iteration

    @property
    def pair(self) -> Pair:
        return Pair(self.certificate.matrix, self.certificate.dual)


@torch.no_grad()
def run(
    problem: Problem,
    solver: Solver[Any, Any],
    budget: Budget,
    previous: Previous = None,
    *,
    certify_start: bool = True,
    review: Callable[[Any, Any, Certificate], Any] | None = None,
) -> Run:
    """Iterate until every matrix is certified or the budget ends, and keep the best answer.

    The solver runs as it is given: `running.run_solver` is what calls its `prepare`.
    `review` gets the problem, the state and each certificate, and returns the state to go on from.
    """
    require_memory(problem.S, solver.matrices)
    ledger = _Ledger(problem, budget)
    try:
        state, status = _begin(problem, solver, previous, ledger, certify_start)
    except BeyondPrecisionError as error:
        best = ledger.score(0, error.start)
        return Run(best, Status.ILL_CONDITIONED, tuple(ledger.history), solver.label(None))
    n_iter, gap_per_estimate = 0, 1.0
    while status is None:
        n_iter += 1
        try:
            state, status = _advance(problem, solver, state)
            status = status or budget.exhausted(n_iter, solver.max_iter)
            budget.progress.show(budget.elapsed(), solver.name, n_iter, ledger.gap, budget.tol)
            estimate = None if status or budget.traces else solver.estimate(problem, state)
            if estimate and ledger.can_wait(n_iter, estimate * gap_per_estimate):
                continue
            may_be_last = bool(status or budget.traces) and not budget.out_of_time
            certificate = ledger.score(n_iter, solver.candidate(problem, state), repair=may_be_last)
        except BeyondPrecisionError:  # A solver that started again found no point to start from.
            status = Status.ILL_CONDITIONED
            break
        except (torch.linalg.LinAlgError, FloatingPointError):
            status = Status.NON_FINITE
            break
        gap = float(certificate.gap.max())
        if estimate and math.isfinite(gap * estimate):
            gap_per_estimate = gap / estimate
        status = ledger.verdict() or status
        if review is not None:
            state = review(problem, state, certificate)
        del certificate  # Unless it is the best, its two matrices are now free.
    best = ledger.close(n_iter)
    return Run(best, status, tuple(ledger.history), solver.label(state), state=state)


def closed_form(certificate: Certificate, budget: Budget, name: str) -> Run:
    """The run of an answer that needed no iteration, and whose gap is only rounding."""
    gap, seconds = float(certificate.gap.max()), budget.elapsed()
    status = Status.CONVERGED if max(gap, _ROUNDING) <= budget.tol else Status.BELOW_ROUNDING
    record = Record(0, float(certificate.objective.sum()), gap, seconds, 0.0)
    return Run(certificate, status, (record,), name)


def _begin(
    problem: Problem,
    solver: Solver[Any, Any],
    previous: Previous,
    ledger: "_Ledger",
    certify_start: bool,
) -> tuple[Any, Status | None]:
    """The first state, or the status if no iteration is needed or allowed."""
    if not (certify_start or ledger.budget.exhausted(0, solver.max_iter)):
        return solver.begin(problem, previous), None
    start = problem.start(as_pair(problem, previous))
    if certify_start:
        ledger.score(0, start)
    status = ledger.verdict() or ledger.budget.exhausted(0, solver.max_iter)
    return None if status else solver.init(problem, start), status


def _advance(problem: Problem, solver: Solver[Any, Any], state: Any) -> tuple[Any, Status | None]:
    try:
        return solver.step(problem, state), None
    except Stalled:
        return state, Status.STALLED


class _Ledger:
    """Certifies candidates, and remembers the best one and the history."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self.best: Certificate | None = None
        self.history: list[Record] = []
        self.certificate_seconds = 0.0
        # When a gap last fell at all, and when it last fell by the budget's `headway`, to what.
        self.improved_at, self.advanced_at = 0, 0
        self.milestone: Tensor | None = None

    @property
    def gap(self) -> float:
        """The worst gap of the best certificate so far."""
        return self.history[-1].gap if self.history else math.inf

    def score(self, n_iter: int, candidate: Pair, repair: bool = False) -> Certificate:
        """The candidate's certificate. With `repair`, an infeasible one may still be the answer."""
        began = self.budget.elapsed()
        if n_iter and not (candidate.matrix.sum() + candidate.dual.sum()).isfinite():
            raise FloatingPointError
        certificate, before = self.problem.certify(*candidate), self.best
        self.best = certificate if before is None else before.best_of(certificate)
        if repair and not certificate.objective.isfinite().all():
            matrix = self.problem.repaired(candidate.matrix)
            self.best = self.best.best_of(self.problem.certify(matrix, candidate.dual))
        gaps = self.best.gap
        if before is None or self._fell(gaps, before.gap, 1.0):
            self.improved_at = n_iter
        if self.milestone is None or self._fell(gaps, self.milestone, self.budget.headway):
            self.advanced_at, self.milestone = n_iter, gaps
        self.certificate_seconds += self.budget.elapsed() - began
        self._record(n_iter, self.best)
        return certificate

    def close(self, n_iter: int) -> Certificate:
        """The answer. If no feasible pair was scored, the start stands in, as it always is one."""
        if self.best is None or not self.best.gap.isfinite().all():
            del self.history[-1:]
            try:
                start = self.problem.start()
            except BeyondPrecisionError as error:
                start = error.start
            self.score(n_iter, start)
        assert self.best is not None
        if self.history[-1].iteration < n_iter:
            self._record(n_iter, self.best)
        return self.best

    def can_wait(self, n_iter: int, expected_gap: float) -> bool:
        far = expected_gap > _ESTIMATE_SLACK * max(self.budget.tol, _ROUNDING)
        longest = _LONGEST_HOPELESS_SKIP if expected_gap == math.inf else _LONGEST_SKIP
        return far and n_iter - (self.history[-1].iteration if self.history else 0) < longest

    def verdict(self) -> Status | None:
        if not self.history:
            return None
        last, tol = self.history[-1], self.budget.tol
        if last.gap <= max(tol, _ROUNDING):
            return Status.CONVERGED if tol >= _ROUNDING else Status.BELOW_ROUNDING
        waited = last.iteration - self.improved_at
        if last.gap < _NEAR_ROUNDING and waited >= _PATIENCE_NEAR_ROUNDING:
            return Status.BELOW_ROUNDING
        return Status.STALLED if last.iteration - self.advanced_at >= self.budget.patience else None

    def _fell(self, gaps: Tensor, earlier: Tensor, factor: float) -> bool:
        """Whether any matrix that was not yet certified is now below `factor` times its gap."""
        return bool(((gaps < factor * earlier) & (earlier > self.budget.tol)).any())

    def _record(self, n_iter: int, best: Certificate) -> None:
        objective, gap = float(best.objective.sum()), float(best.gap.max())
        seconds = self.budget.elapsed()
        self.history.append(Record(n_iter, objective, gap, seconds, self.certificate_seconds))
