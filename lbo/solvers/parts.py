"""Solve a problem in independent parts: the members of a batch, or the blocks of one matrix."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import torch

from lbo.linalg import components, map_entries
from lbo.problems import Certificate, JointProblem, Pair, Problem, SpectralProblem
from lbo.problems.memory import require_memory
from lbo.solvers.driver import Run
from lbo.solvers.solution import Record, Status

P = TypeVar("P", bound=Problem)
Spectral = TypeVar("Spectral", bound=SpectralProblem)

# Below this size the driver's overhead outweighs the arithmetic, so small blocks are pooled.
_SMALLEST_BLOCK = 48


def by_member(problem: P, previous: Pair | None, solve: Callable[[P, Pair | None], Run]) -> Run:
    """Solve the matrices of a batch one by one."""
    if not problem.batch_shape:
        return solve(problem, previous)
    runs = [solve(problem.member(i), _part(previous, i)) for i in np.ndindex(problem.batch_shape)]
    fields = {
        name: torch.stack([getattr(run.certificate, name) for run in runs]).unflatten(
            0, problem.batch_shape
        )
        for name in vars(runs[0].certificate)
    }
    return _join(runs, replace(runs[0].certificate, **fields), max)


def by_component(
    problem: Spectral, previous: Pair | None, solve: Callable[[Spectral, Pair | None], Run]
) -> Run:
    """Solve each connected component of the problem's links; the answer is zero between them."""
    if not problem.splits:
        return solve(problem, previous)
    groups = components(_links(problem), _SMALLEST_BLOCK)
    if len(groups) == 1:
        return solve(problem, previous)
    require_memory(problem.S, 3)
    matrix, dual, runs = torch.zeros_like(problem.S), problem.idle_dual(), []
    outside = problem.S.clone()
    for variables in groups:
        block, part = (..., variables[:, None], variables), problem.restrict(variables)
        runs.append(solve(part, _part(previous, block)))
        matrix[block], dual[block] = runs[-1].pair
        outside[block] = 0
    between = problem.idle_objective(outside)
    objective, bound, scale = (
        between + sum(getattr(run.certificate, name) for run in runs)
        for name in ("objective", "bound", "scale")
    )
    shares = [float(run.certificate.scale / scale) if scale > 0 else 0.0 for run in runs]
    certificate = Certificate(matrix, dual, objective, bound, scale)
    return _join(runs, certificate, lambda gaps: float(np.dot(shares, gaps)))


def _links(problem: SpectralProblem) -> torch.Tensor:
    """The pairs at which the penalty cannot absorb S. Under ℓ1 that is the graph |S| > W."""
    if isinstance(problem, JointProblem):
        return problem.links()
    return map_entries(lambda s, w: s.abs() > w, problem.S, problem.weights)


def _part(pair: Pair | None, index: Any) -> Pair | None:
    return None if pair is None else type(pair)(pair.matrix[index], pair.dual[index])


def _join(
    runs: Sequence[Run], certificate: Certificate, total_gap: Callable[[list[float]], float]
) -> Run:
    """One run, with the history that the parts would have had if they took turns."""
    finishes = [run.history[-1] for run in runs]
    constant = float(certificate.objective.sum()) - sum(last.objective for last in finishes)
    history = []
    for iteration in sorted({record.iteration for run in runs for record in run.history}):
        if any(run.history[0].iteration > iteration for run in runs):
            continue
        latest = [next(r for r in run.history[::-1] if r.iteration <= iteration) for run in runs]
        time_left = sum(end.seconds - r.seconds for r, end in zip(latest, finishes, strict=True))
        history.append(
            Record(
                iteration,
                objective=constant + sum(record.objective for record in latest),
                gap=total_gap([record.gap for record in latest]),
                seconds=finishes[-1].seconds - time_left,
                certificate_seconds=sum(record.certificate_seconds for record in latest),
            )
        )
    history[-1] = history[-1]._replace(gap=float(certificate.gap.max()))
    decisive = max(runs, key=lambda run: (run.status is not Status.CONVERGED, run.n_iter))
    return Run(certificate, decisive.status, tuple(history), decisive.solver)
