"""From a batch of data to problems: one for the whole batch, or else one for each matrix."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from lbo.learned.layers import map_tensors
from lbo.problems import SpectralProblem
from lbo.solvers.splitting import Iterate, Steps, split_step
from lbo.training.data import Batch


def pose(problem: Callable[..., Any], batch: Batch) -> SpectralProblem:
    """The batch as problems of this class, normalised."""
    make = partial(problem, **batch.get("settings", {}))
    if not _takes_penalty(make):
        return make(batch["S"]).normalized()[0]
    if "W" not in batch:
        raise ValueError("A solver is trained on penalised problems. Set data.penalties.")
    return make(batch["S"], batch["W"]).normalized()[0]


def pose_each(problem: Callable[..., Any], batch: Batch) -> list[SpectralProblem]:
    """A problem without a batch axis for each matrix."""
    S = batch["S"]
    count = len(S[0] if isinstance(S, list) else S)  # A list has a batch for each axis of an array.
    return [pose(problem, _members(batch, index)) for index in range(count)]


@torch.no_grad()
def takes_batches(problem: Callable[..., Any], batch: Batch) -> bool:
    """Whether two matrices together get the gaps that each gets alone.

    Code that was written for one matrix may fail on a batch in any way, or sum over it in silence.
    """
    if (problem.func if isinstance(problem, partial) else problem).__module__.startswith("lbo."):
        return True
    try:
        two = _members(batch, [0, -1])
        alone = torch.stack([_gap_after_a_step(one) for one in pose_each(problem, two)])
    except Exception:  # It needs its batch axis, or has a fault that training will report.
        return True
    try:
        together = _gap_after_a_step(pose(problem, two))
    except Exception:
        return False
    return together.shape == alone.shape and torch.allclose(together, alone, equal_nan=True)


def _members(batch: Batch, index: int | list[int]) -> Batch:
    return map_tensors(lambda values: values[index] if values.ndim else values, batch)


def _gap_after_a_step(problem: SpectralProblem) -> Tensor:
    """One step of ADMM and its gap use all that a network does: the start, proxes and values."""
    steps = Steps.classical(problem.per_block(1 / problem.natural_step))
    return problem.training_gap(*split_step(problem, Iterate.at(problem.start()), steps).pair)


def _takes_penalty(make: Callable[..., Any]) -> bool:
    """Whether a problem's second argument is still open. A pure constraint may have none."""
    try:
        inspect.signature(make).bind_partial("S", "W")
    except TypeError:
        return False
    return True
