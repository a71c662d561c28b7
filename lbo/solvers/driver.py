"""The one loop that runs every solver."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import torch

from lbo.problems import Certificate, Pair, Problem
from lbo.problems.base import BeyondPrecisionError, Guess
from lbo.problems.validation import require_memory
from lbo.solvers.base import Solver
from lbo.solvers.solution import Record, Status

# A computed gap below this says nothing more about the true one.
_ROUNDING = 1e-15
# Iterations without a better gap before giving up: few once rounding is the likely cause.
_NEAR_ROUNDING = 1e-11
_PATIENCE_NEAR_ROUNDING = 25
_PATIENCE = 500
# An estimate may be off by this factor, and may put a certificate off for this many iterations.
_ESTIMATE_SLACK = 2.0
_LONGEST_SKIP = 20


@dataclass(frozen=True)
class Budget:
    """When to stop. `max_iter=None` leaves it to the solver; times count from `began`."""

    tol: float
    max_iter: int | None = None
    time_limit: float | None = None
    began: float = field(default_factory=time.perf_counter)

    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    def exhausted(self, n_iter: int, solver: Solver[Any, Any]) -> Status | None:
        if n_iter >= (solver.max_iter if self.max_iter is None else self.max_iter):
            return Status.MAX_ITER
        if self.time_limit is not None and self.elapsed() >= self.time_limit:
            return Status.TIME_LIMIT
        return None


@dataclass(frozen=True)
class Run:
    """The outcome of the loop, still in tensors."""

    certificate: Certificate
    status: Status
    history: tuple[Record, ...]
    solver: str

    @property
    def n_iter(self) -> int:
        return self.history[-1].iteration

    @property
    def pair(self) -> Pair:
        return Pair(self.certificate.matrix, self.certificate.dual)


@torch.no_grad()
def run(
    problem: Problem, solver: Solver[Any, Any], budget: Budget, previous: Pair | None = None
) -> Run:
    """Iterate until every matrix is certified or the budget ends, and keep the best answer."""
    require_memory(problem.S, solver.matrices)
    solver, ledger = solver.aim(budget.tol), _Ledger(problem, budget)
    try:
        start = problem.start(previous)
        earlier_answer = previous is not None and not isinstance(previous, Guess)
        if solver.certifies_start or earlier_answer or problem.start_may_be_optimal():
            ledger.score(0, start)
        status = ledger.verdict() or budget.exhausted(0, solver)
        state = None if status else solver.init(problem, start)
    except BeyondPrecisionError as error:
        best = ledger.score(0, error.start)
        return Run(best, Status.ILL_CONDITIONED, tuple(ledger.history), solver.label(None))
    del start  # At large p its two matrices are a third of the memory.
    n_iter, gap_per_estimate = 0, 1.0
    while status is None:
        n_iter += 1
        try:
            state = solver.step(problem, state)
            status = budget.exhausted(n_iter, solver)
            estimate = solver.estimate(problem, state)
            if estimate and not status and ledger.can_wait(n_iter, estimate * gap_per_estimate):
                continue
            certificate = ledger.score(n_iter, solver.candidate(problem, state))
        except (torch.linalg.LinAlgError, FloatingPointError):
            status = Status.NON_FINITE
            break
        gap = float(certificate.gap.max())
        if estimate and math.isfinite(gap * estimate):
            gap_per_estimate = gap / estimate
        status = ledger.verdict() or status
        state = solver.review(problem, state, certificate)
    best = ledger.close(n_iter)
    return Run(best, status, tuple(ledger.history), solver.label(state))


class _Ledger:
    """Certifies candidates, and remembers the best one and the history."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self.best: Certificate | None = None
        self.history: list[Record] = []
        self.improved_at, self.certificate_seconds = 0, 0.0

    def score(self, n_iter: int, candidate: Pair) -> Certificate:
        began = self.budget.elapsed()
        if n_iter and not (candidate.matrix.sum() + candidate.dual.sum()).isfinite():
            raise FloatingPointError
        certificate, before = self.problem.certify(*candidate), self.best
        self.best = certificate if before is None else before.best_of(certificate)
        if before is None or ((self.best.gap < before.gap) & (before.gap > self.budget.tol)).any():
            self.improved_at = n_iter
        self.certificate_seconds += self.budget.elapsed() - began
        self._record(n_iter, self.best)
        return certificate

    def close(self, n_iter: int) -> Certificate:
        """The answer. If no feasible pair was scored, the start stands in, as it always is one."""
        if self.best is None or not self.best.gap.isfinite().all():
            del self.history[-1:]
            self.score(n_iter, self.problem.start())
        assert self.best is not None
        if self.history[-1].iteration < n_iter:
            self._record(n_iter, self.best)
        return self.best

    def can_wait(self, n_iter: int, expected_gap: float) -> bool:
        far = expected_gap > _ESTIMATE_SLACK * max(self.budget.tol, _ROUNDING)
        return far and n_iter - (self.history[-1].iteration if self.history else 0) < _LONGEST_SKIP

    def verdict(self) -> Status | None:
        if not self.history:
            return None
        last, tol = self.history[-1], self.budget.tol
        if last.gap <= max(tol, _ROUNDING):
            return Status.CONVERGED if tol >= _ROUNDING else Status.BELOW_ROUNDING
        waited = last.iteration - self.improved_at
        if last.gap < _NEAR_ROUNDING and waited >= _PATIENCE_NEAR_ROUNDING:
            return Status.BELOW_ROUNDING
        return Status.STALLED if waited >= _PATIENCE else None

    def _record(self, n_iter: int, best: Certificate) -> None:
        objective, gap = float(best.objective.sum()), float(best.gap.max())
        seconds = self.budget.elapsed()
        self.history.append(Record(n_iter, objective, gap, seconds, self.certificate_seconds))
