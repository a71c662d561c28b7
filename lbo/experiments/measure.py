"""Time one solver on one problem, from S to the certified answer."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from numpy import ndarray

from lbo.dispatch import solve_quietly
from lbo.experiments import devices
from lbo.experiments.cases import Case
from lbo.experiments.devices import timed
from lbo.experiments.peers import Peer
from lbo.solvers import ConvergenceWarning, Solution
from lbo.training.config import import_modules, instantiate

# The sizes of the warm-up. From about _LARGE_FROM on, solvers switch to float32 code of their own.
_SMALL, _LARGE, _LARGE_FROM = 40, 256, 200
_LONGEST_MESSAGE = 300


@dataclass(frozen=True)
class Job:
    """What to run. `solver` is a name, or the config of a Solver or a Peer.

    A job that `traces` certifies every step in float64, and its curve's clock stops for that.
    """

    case: Case
    S: ndarray
    solver: str | dict[str, Any]
    tol: float
    max_iter: int | None = None
    time_limit: float | None = None
    repeats: int = 1
    device: str = "cpu"
    traces: bool = False
    imports: Sequence[str] = ()  # The modules that a worker needs for the names in this job.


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
        return cls.failure("error", f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE])


def measure(job: Job, report: Callable[[Outcome], None] = lambda outcome: None) -> Outcome:
    """The run of median time. Any exception becomes an outcome, so that the study goes on.

    `report` gets the outcome so far after every run, in case a later one has to be killed.
    """
    try:
        import_modules(job.imports)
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


def warm_up_sizes(job: Job) -> list[int]:
    """The sizes at which the code that this job needs has run once."""
    large = job.S.shape[-1] >= _LARGE_FROM and job.solver != "cvxpy"
    return [_SMALL, _LARGE] if large else [_SMALL]


def warm_up(job: Job, p: int) -> None:
    """Load kernels, weights and thread pools on another problem, off the clock."""
    options = job.case.options | ({"bandwidth": 5} if "bandwidth" in job.case.options else {})
    # Few samples make the floor bind, and many keep the larger problem cheap.
    n = 20 if p == _SMALL else 420
    other: dict[str, Any] = {
        "family": "toeplitz",
        "parameters": {"rho": 0.7},
        "file": None,
        "first": None,
        "seed": 1,
    }
    import_modules(job.imports)
    penalty = None if job.case.penalty is None else 0.1
    case = replace(job.case, **other, p=p, n=n, penalty=penalty, options=options)
    measure(replace(job, case=case, S=case.load()[0], tol=1e-4, max_iter=2, repeats=1))


def _measure_ours(job: Job, solver: Any) -> Outcome:
    devices.reset_peak_memory(job.device)
    S = job.S if devices.is_cpu(job.device) else torch.from_numpy(job.S).to(job.device)
    limits = job.tol, job.max_iter, None, job.time_limit, job.traces or None
    solution, seconds = timed(lambda: solve_quietly(job.case.pose(S), solver, *limits), job.device)
    last = solution.history[-1]
    values = {
        "seconds": seconds,
        "certificate_seconds": last.certificate_seconds,
        "n_iter": solution.n_iter,
        **_stages_apart(solution),
        "gap": solution.gap,
        "converged": solution.converged,
        "status": str(solution.status),
        "method": solution.solver,
        "objective": solution.objective,
        "bound": solution.bound,
        "peak_device_memory_mb": devices.peak_memory_mb(job.device),
    }
    outside = seconds - last.seconds  # Posing the problem, and exporting the answer.
    curve = [
        (r.iteration, outside + r.seconds - (r.certificate_seconds if job.traces else 0), r.gap)
        for r in solution.history
    ]
    matrix = solution.matrix
    return Outcome(values, matrix.cpu().numpy() if torch.is_tensor(matrix) else matrix, curve)


def _stages_apart(solution: Solution) -> dict[str, Any]:
    """What a network did by itself, if one ran, and what its safeguard did after it."""
    if not (stages := solution.n_stages):
        return {}
    gaps = [record.gap for record in solution.history if record.iteration <= stages]
    return {
        "n_stages": stages,
        "n_safeguard": solution.n_iter - stages,
        "gap_after_stages": gaps[-1] if gaps else None,
    }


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
    matrix, certificate, seconds = peer.attempt(job.case.pose(job.S), job.case.penalty, tolerance)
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
    return Outcome(values, matrix)
