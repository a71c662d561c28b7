"""What a trained solver has learned: its training curve, and the steps that it takes."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from lbo.experiments.cases import Case
from lbo.learned import schedule, storage
from lbo.report import study_plots

# Up to this size the steps are cheap to take again. A larger case is cut to its first variables.
_LARGEST = 100


def learned_figures(cases: Sequence[Case], checkpoint: str | None) -> dict[str, Figure]:
    """For each kind of problem: the gap by epoch, and the schedule on its first case."""
    figures = {}
    for kind in dict.fromkeys(case.problem for case in cases):
        case = next(case for case in cases if case.problem == kind)
        if checkpoint is None and not storage.ships(kind, "solver"):
            continue
        trained = storage.load(checkpoint or storage.shipped_path(kind, "solver"), "solver")
        S = case.load()[0]
        try:
            problem = case.pose(S[..., :_LARGEST, :_LARGEST])
            steps = schedule(trained.network, problem)
        except ValueError:  # The weights or the problem's settings are for the case's own size.
            problem = case.pose(S)
            steps = schedule(trained.network, problem)
        title = f"Learned {kind} solver: training, and its steps on {problem.p} variables"
        figure = study_plots.learning_figure(pd.DataFrame(trained.curve), steps)
        figures[f"{title} of {case.name}"] = figure
    return figures
