"""Solve a problem in independent parts: the members of a batch, or the blocks of one matrix."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from lbo.linalg.blocks import put_block, suits_kernels, take_block
from lbo.linalg.compiled import as_array
from lbo.linalg.components import component_labels, components, pooled
from lbo.problems import Certificate, JointProblem, Pair, PrecisionProblem, Problem, SpectralProblem
from lbo.problems.memory import require_memory
from lbo.problems.prediction import Forecast, Previous
from lbo.solvers.driver import Run
from lbo.solvers.solution import Record, Status

P = TypeVar("P", bound=Problem)
Spectral = TypeVar("Spectral", bound=SpectralProblem)

# Below this size the driver's overhead outweighs the arithmetic, so small blocks are pooled.
_SMALLEST_BLOCK, _SMALLEST_PRECISION_BLOCK = 48, 96
# If one component of a precision has this share of the variables, copying it out and back costs
# more than the others add to its solve.
_NEARLY_ALL = 0.85


def by_member(problem: P, previous: Previous, solve: Callable[[P, Any], Run]) -> Run:
    """Solve the matrices of a batch one by one."""
    if not problem.batch_shape:
        return solve(problem, previous)
    runs = [
        solve(problem.member(index), _part(previous, itemgetter(index)))
        for index in np.ndindex(problem.batch_shape)
    ]
    stacked = {}
    for field in fields(runs[0].certificate):
        values = torch.stack([getattr(run.certificate, field.name) for run in runs])
        stacked[field.name] = values.unflatten(0, problem.batch_shape)
    return _join(runs, replace(runs[0].certificate, **stacked), max)


def by_component(
    problem: Spectral, previous: Previous, solve: Callable[[Spectral, Any], Run]
) -> Run:
    """Solve each connected component of the problem's links; the answer is zero between them."""
    if not problem.splits:
        return solve(problem, previous)
    plain = type(problem) is PrecisionProblem and problem.floor is None and suits_kernels(problem.S)
    groups, alone = _precision_groups(problem) if plain else (_groups(problem), None)
    if len(groups) == 1 and alone is None:
        return solve(problem, previous)
    require_memory(problem.S, 3)
    if plain:
        # NumPy asks for huge pages, which makes fresh memory several times cheaper.
        matrix, dual = map(torch.from_numpy, (np.zeros(problem.S.shape), -as_array(problem.S)))
    else:
        matrix, dual = torch.zeros_like(problem.S), problem.idle_dual()
    runs = []
    for variables in groups:
        earlier = _part(previous, partial(take_block, variables=variables))
        runs.append(solve(problem.restrict(variables), earlier))
        put_block(matrix, variables, runs[-1].certificate.matrix)
        put_block(dual, variables, runs[-1].certificate.dual)
    if alone is not None:
        S, W = (A[alone, alone].reshape(-1, 1, 1) for A in (problem.S, problem.weights))
        runs.append(solve(problem.replace(S=S, weights=W), None))
        matrix[alone, alone], dual[alone, alone] = (A.flatten() for A in runs[-1].pair)
    between = 0.0 if plain else _objective_between(problem, groups)
    objective, bound, scale = (
        between + torch.stack([getattr(run.certificate, name).sum() for run in runs]).sum()
        for name in ("objective", "bound", "scale")
    )
    shares = [float(run.certificate.scale.sum() / scale) if scale > 0 else 0.0 for run in runs]
    certificate = Certificate(matrix, dual, objective, bound, scale)
    return _join(runs, certificate, lambda gaps: float(np.dot(shares, gaps)))


def _groups(problem: SpectralProblem) -> list[Tensor]:
    """Two variables are linked if the penalty cannot absorb S there: under ℓ1, if |S| > W."""
    if isinstance(problem, JointProblem):
        return components(problem.links(), _SMALLEST_BLOCK)
    return pooled(component_labels(problem.S, problem.weights), _SMALLEST_BLOCK, problem.S.device)


def _precision_groups(problem: SpectralProblem) -> tuple[list[Tensor], Tensor | None]:
    """The groups, and apart from them any variables without a link, which make one batch."""
    labels = component_labels(problem.S, problem.weights)
    sizes = np.bincount(labels)
    if sizes.max() >= _NEARLY_ALL * problem.p:
        return [torch.arange(problem.p, device="cpu")], None
    has_link = sizes[labels] > 1
    linked = torch.from_numpy(np.flatnonzero(has_link))
    alone = torch.from_numpy(np.flatnonzero(~has_link))
    renumbered = np.unique(labels[linked.numpy()], return_inverse=True)[1]
    pools = pooled(renumbered, _SMALLEST_PRECISION_BLOCK, problem.S.device) if len(linked) else []
    return [linked[pool] for pool in pools], alone if len(alone) else None


def _objective_between(problem: SpectralProblem, groups: list[Tensor]) -> Tensor:
    outside = problem.S.clone()
    for variables in groups:
        outside[..., variables[:, None], variables] = 0
    return problem.idle_objective(outside)


def _part(previous: Previous, take: Callable[[Tensor], Tensor]) -> Previous:
    if isinstance(previous, Forecast):
        before, latest = (Pair(*map(take, pair)) for pair in (previous.before, previous.latest))
        return Forecast(before, latest, previous.reach)
    return None if previous is None else type(previous)(*map(take, previous))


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
    n_stages = max(run.n_stages for run in runs)
    return Run(certificate, decisive.status, tuple(history), decisive.solver, n_stages)
