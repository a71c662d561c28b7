"""The steps that a network takes on a problem."""

import pandas as pd
import torch

from lbo.learned.unrolled.network import UnrolledNetwork
from lbo.problems import SpectralProblem


@torch.no_grad()
def schedule(network: UnrolledNetwork, problem: SpectralProblem, tol: float = 1e-6) -> pd.DataFrame:
    """The scalar parts of each stage's parameters on one problem, and the gap after it.

    Returns a row for each stage until the gap is within `tol`, with the columns stage, alpha,
    beta, gamma, relaxation, primal_momentum, dual_momentum, mixing and gap.
    """
    problem, _ = problem.normalized()
    state, rows = network.start(problem, problem.start()), []
    for stage in range(1, network.config.stages + 1):
        state = network(problem, state)
        assert state.controls is not None
        steps = state.controls.scalar_steps()
        row = {"stage": stage, "alpha": steps.alpha, "beta": steps.beta, "gamma": steps.gamma}
        for name in ("relaxation", "primal_momentum", "dual_momentum", "mixing"):
            row[name] = getattr(state.controls, name)
        row["gap"] = problem.certify(*state.iterate.pair).gap
        rows.append({name: float(value) for name, value in row.items()})
        if not tol < row["gap"] or not state.iterate.Y.abs().max() < 1e9:
            break
    return pd.DataFrame(rows)
