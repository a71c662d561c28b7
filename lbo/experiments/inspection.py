"""What a trained solver has learned: its training curve, and the steps that it takes."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from lbo import datasets
from lbo.experiments.cases import Case, problem_class
from lbo.learned import UnrolledNetwork, schedule, storage
from lbo.problems import SpectralProblem
from lbo.report import study_plots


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
