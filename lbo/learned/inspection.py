"""The steps that a network takes on a problem."""

import math
from typing import Any

import pandas as pd
import torch

from lbo.learned.architecture import Architecture
from lbo.problems import SpectralProblem
from lbo.released.networks import pair_of

# Entries of a normalised answer are near 1, so beyond this the stages have diverged.
_DIVERGED = 1e9


@torch.no_grad()
def schedule(
    network: Architecture,
    problem: SpectralProblem,
    tol: float = 1e-6,
    max_stages: int | None = None,
) -> pd.DataFrame:
    """The scalar parts of each stage's parameters on one problem, and the gap after it.

    Parameters
    ----------
    network : Architecture
        For example `load(path).network`.
    problem : SpectralProblem
        One problem, not a batch. A network that cannot honour a floor is shown without it.
    tol : float
        The relative gap at which to stop.
    max_stages : int, optional
        The most stages to take, if fewer than the network has.

    Returns
    -------
    DataFrame
        A row for each stage, until the gap is within `tol` or the stages run out or diverge. The
        columns are stage, whatever the network's `parameters_of(state)` names, and gap. An
        `UnrolledNetwork` names alpha, beta, gamma, relaxation, primal_momentum, dual_momentum
        and mixing. Blocks that have steps of their own show their mean.
    """
    if (count := math.prod(problem.batch_shape)) > 1:
        raise ValueError(f"The problem is a batch of {count}. Pass one of them at a time.")
    if not network.honours_floor:
        problem = problem.replace(floor=None)
    problem, _ = problem.normalized()
    state, rows = network.aim(network.start(problem, problem.start()), tol), []
    last = network.config.stages if max_stages is None else min(max_stages, network.config.stages)
    for stage in range(1, last + 1):
        state = network(problem, state)
        pair = pair_of(state)
        gap = problem.certify(*pair).gap
        row: dict[str, Any] = {"stage": stage, **network.parameters_of(state), "gap": gap}
        rows.append(
            {name: float(torch.as_tensor(value).double().mean()) for name, value in row.items()}
        )
        if not tol < gap or not pair.matrix.abs().max() < _DIVERGED:
            break
    return pd.DataFrame(rows)
