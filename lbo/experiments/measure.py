"""Time one solver on one problem, from S to the certified answer."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy import ndarray

from lbo import datasets
from lbo.dispatch import solve
from lbo.experiments.cases import Case, problem_class
from lbo.experiments.peers import Peer
from lbo.solvers import ConvergenceWarning
from lbo.training.config import instantiate

T = TypeVar("T")


@dataclass(frozen=True)
class Job:
    """What to run. `solver` is a name, or the config of a Solver or a Peer."""

    case: Case
    S: ndarray
    solver: str | dict[str, Any]
    tol: float
    max_iter: int | None = None
    time_limit: float | None = None
    repeats: int = 1


@dataclass(frozen=True)
class Outcome:
    """The row's values, the answer if there is one, and (iteration, seconds, gap) along the way."""

    values: dict[str, Any]
    matrix: ndarray | None = None
    curve: list[tuple[int, float, float]] = field(default_factory=list)

    @classmethod
    def failure(cls, status: str, message: str) -> "Outcome":
        return cls({"converged": False, "status": status, "message": message})

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        return cls.failure("error", f"{type(error).__name__}: {error}"[:300])


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the seconds that it took."""
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def measure(job: Job, report: Callable[[Outcome], None] = lambda outcome: None) -> Outcome:
    """The run of median time. Any exception becomes an outcome, so that the study goes on.

    `report` gets the outcome so far after every run, in case a later one has to be killed.
    """
    try:
        solver = job.solver if isinstance(job.solver, str) else instantiate(job.solver)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            if isinstance(solver, Peer):
                return _measure_peer(job, solver, report)
            runs = []
            for _ in range(job.repeats):
                runs.append(_measure_ours(job, solver))
                report(replace(runs[-1], matrix=None))
        return sorted(runs, key=lambda run: run.values["seconds"])[len(runs) // 2]
    except Exception as error:
        return Outcome.of_error(error)


def warm_up(job: Job) -> None:
    """Load kernels, weights and thread pools on a small problem, off the clock."""
    options = {"bandwidth": 5} if "bandwidth" in job.case.options else {}
    small = replace(job.case, penalty=0.1, options=options)
    # From about this size on, solvers switch to float32 code of their own.
    for p in (40, 256) if len(job.S) >= 200 and job.solver != "cvxpy" else (40,):
        S = datasets.sample("toeplitz", p=p, n=20 + 400 * (p > 40), seed=1, rho=0.7).S
        measure(replace(job, case=small, S=S, tol=1e-4, max_iter=2, repeats=1))


def _problem(job: Job) -> Any:
    return problem_class(job.case.problem)(job.S, job.case.penalty, **job.case.options)


def _measure_ours(job: Job, solver: Any) -> Outcome:
    began = time.perf_counter()
    solution = solve(_problem(job), solver, job.tol, job.max_iter, time_limit=job.time_limit)
    seconds = time.perf_counter() - began
    last = solution.history[-1]
    values = {
        "seconds": seconds,
        "certificate_seconds": last.certificate_seconds,
        "n_iter": solution.n_iter,
        "gap": solution.gap,
        "converged": solution.converged,
        "status": str(solution.status),
        "method": solution.solver,
        "objective": solution.objective,
        "bound": solution.bound,
    }
    curve = [(r.iteration, r.seconds + seconds - last.seconds, r.gap) for r in solution.history]
    return Outcome(values, solution.matrix, curve)


def _measure_peer(job: Job, peer: Peer, report: Callable[[Outcome], None]) -> Outcome:
    """Tighten the peer's own tolerance until our certificate passes, and time that run alone."""
    outcomes = []
    for tolerance in peer.tolerances:
        began = time.perf_counter()
        try:
            outcomes.append(_run_peer(job, peer, tolerance))
        except Exception as error:  # A loose tolerance may be the cause.
            outcomes.append(Outcome.of_error(error))
        best = min(outcomes, key=lambda run: (run.matrix is None, run.values.get("gap") or 0))
        if best.values["converged"] or time.perf_counter() - began > (job.time_limit or np.inf):
            break
        report(replace(best, matrix=None))
    return best


def _run_peer(job: Job, peer: Peer, tolerance: float) -> Outcome:
    matrix, seconds = peer.fit(job.S, job.case.penalty, tolerance)
    certificate = peer.certify(_problem(job), matrix)
    gap = float(certificate.gap)
    values = {
        "seconds": seconds,
        "certificate_seconds": 0.0,
        "gap": gap,
        "converged": gap <= job.tol,
        "status": "converged" if gap <= job.tol else "uncertified",
        "method": f"own tolerance {tolerance:g}",
        "objective": float(certificate.objective),
        "bound": float(certificate.bound),
    }
    return Outcome(values, certificate.matrix.numpy())
