"""What a trained solver has learned: its training curve, and the steps that it takes."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from lbo.experiments.cases import Case
from lbo.experiments.checkpoints import Checkpoint
from lbo.learned import LBO, Tian, schedule, storage
from lbo.report import study_plots

# Up to this size the steps are cheap to take again. A larger case is cut to its first variables.
_LARGEST = 100
_SHIPPED_AS = {solver.name: solver.shipped_as for solver in (LBO, Tian)}


def learned_figures(
    cases: Sequence[Case], label: str, checkpoints: Sequence[Checkpoint]
) -> dict[str, Figure]:
    """For each kind of problem: the gap by epoch, and the schedule on its first case.

    They are those of the label's first checkpoint, or else of its shipped weights, if any.
    """
    figures: dict[str, Figure] = {}
    for kind in dict.fromkeys(case.problem for case in cases):
        case = next(case for case in cases if case.problem == kind)
        if (path := _weights(label, kind, checkpoints)) is None:
            continue
        trained = storage.load(path, "solver")
        S = case.load()[0]
        try:
            problem = case.pose(S[..., :_LARGEST, :_LARGEST])
            steps = schedule(trained.network, problem)
        except ValueError:  # The weights or the problem's settings are for the case's own size.
            problem = case.pose(S)
            steps = schedule(trained.network, problem)
        title = f"{label} for a {kind}: training, and its steps on {problem.p} variables"
        figure = study_plots.learning_figure(pd.DataFrame(trained.curve), steps)
        figures[f"{title} of {case.name}"] = figure
    return figures


def _weights(label: str, kind: str, checkpoints: Sequence[Checkpoint]) -> str | Path | None:
    if label == "lbo_untrained":
        return None
    if checkpoints:
        return next(file.path for file in checkpoints if file.kind == kind)
    ships = label in _SHIPPED_AS and storage.ships(kind, _SHIPPED_AS[label])
    return storage.shipped_path(kind, _SHIPPED_AS[label]) if ships else None
