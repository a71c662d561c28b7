"""What a trained solver has learned: its training curve, and the steps that it takes."""

from collections.abc import Sequence

import pandas as pd
import torch
from matplotlib.figure import Figure

from lbo import datasets
from lbo.experiments.cases import Case, problem_class
from lbo.learned import UnrolledNetwork, storage
from lbo.problems import SpectralProblem
from lbo.report import study_plots


@torch.no_grad()
def schedule(network: UnrolledNetwork, problem: SpectralProblem, tol: float = 1e-6) -> pd.DataFrame:
    """The scalar parts of each stage's parameters on one problem, and the gap after it."""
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


def learned_figures(cases: Sequence[Case], checkpoint: str | None) -> dict[str, Figure]:
    """For each kind of problem: the gap by epoch, and the schedule on a small Toeplitz draw."""
    S = datasets.sample("toeplitz", p=100, n=50, seed=0, rho=0.9).S
    figures = {}
    for kind in dict.fromkeys(case.problem for case in cases):
        if issubclass(problem_class(kind), SpectralProblem):
            trained = storage.load(checkpoint or storage.shipped_path(kind, "solver"), "solver")
            assert isinstance(trained.network, UnrolledNetwork)
            steps = schedule(trained.network, problem_class(kind)(S, 0.1))
            title = f"Learned {kind} solver: training, and its steps on a Toeplitz draw, p = 100"
            figures[title] = study_plots.learning_figure(pd.DataFrame(trained.curve), steps)
    return figures
