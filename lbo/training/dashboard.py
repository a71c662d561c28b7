"""Pictures of what a solver has learned so far, for the loggers that can show them."""

import math
from itertools import islice
from typing import Any

import pandas as pd
from lightning import Callback, Trainer
from lightning.pytorch.utilities import move_data_to_device, rank_zero_only
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lbo.learned import Architecture, blueprints, schedule
from lbo.problems import SpectralProblem
from lbo.training.tracking import log_figures

# The pictures show the first problem of so many validation batches: a small part of validation.
_PROBLEMS = 5
_PANEL_COLUMNS = 4


class Dashboard(Callback):
    """After each validation, draws the gap and the network's own parameters against the stage.

    Each curve is the median over a few validation problems, beside that of the untrained network.
    """

    def __init__(self) -> None:
        self.problems: list[SpectralProblem] = []
        self.untrained = pd.DataFrame()

    @rank_zero_only
    def on_validation_end(self, trainer: Trainer, task: Any) -> None:
        if not self.problems:
            batches = islice(trainer.val_dataloaders or (), _PROBLEMS)
            posed = [task.problems(move_data_to_device(b, task.device))[0] for b in batches]
            self.problems = [one.member((0,)) if one.batch_shape else one for one in posed]
            self.untrained = self._median_steps(_rebuilt(task.network), task)
        # A copy, because some networks train in float32.
        network = _rebuilt(task.network)
        network.load_state_dict(task.network.state_dict())
        epoch = 0 if trainer.sanity_checking else trainer.current_epoch + 1
        curves = {"untrained": self.untrained, f"epoch {epoch}": self._median_steps(network, task)}
        figures = {"stages/gap": _gap_figure(curves)}
        if not self.untrained.columns.drop("gap").empty:
            figures["stages/schedules"] = _schedules_figure(curves)
        log_figures(trainer.logger, figures, max(trainer.fit_loop.epoch_loop.total_batch_idx, 0))

    def _median_steps(self, network: Architecture, task: Any) -> pd.DataFrame:
        target, horizon = task.settings.target, task.settings.horizon
        network.to(task.device).eval()
        runs = [schedule(network, problem, target, horizon) for problem in self.problems]
        steps = pd.concat(runs, keys=range(len(runs)), names=["problem", None]).reset_index(0)
        # A solve answers with its best stage. A problem that is solved early keeps that gap, or
        # the median would rise as it left.
        gaps = steps.pivot(index="stage", columns="problem", values="gap").cummin().ffill()
        medians = steps.drop(columns="problem").groupby("stage").median()
        return medians.assign(gap=gaps.median(axis=1).clip(lower=target))


def _rebuilt(network: Architecture) -> Any:
    """The same architecture untrained."""
    with blueprints.own_random_numbers():
        return blueprints.rebuild(blueprints.describe(network))


def _gap_figure(curves: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    _draw(axes, curves, "gap")
    axes.set(yscale="log", ylabel="least gap so far, median")
    axes.legend()
    return figure


def _schedules_figure(curves: dict[str, pd.DataFrame]) -> Figure:
    names = curves["untrained"].columns.drop("gap")
    columns = min(len(names), _PANEL_COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(3 * columns, 2.5 * rows), layout="constrained")
    for number, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, number, title=name.replace("_", " "))
        _draw(axes, curves, name)
    figure.axes[0].legend()
    return figure


def _draw(axes: Any, curves: dict[str, pd.DataFrame], column: str) -> None:
    for label, steps in curves.items():
        style = {"color": "grey", "linestyle": "--"} if label == "untrained" else {"marker": "."}
        axes.plot(steps.index, steps[column], label=label, **style)
    axes.set_xlabel("stage")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
