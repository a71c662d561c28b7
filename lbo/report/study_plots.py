"""The figures of an evaluation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

_COLUMNS = 4
_STEP_SIZES = ("alpha", "beta", "gamma")
# A logarithmic axis has no zero, so a smaller gap is drawn at float64's rounding.
_LEAST_GAP = 1e-16
_COLOURS = [colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2))]

Row = Mapping[str, Any]


def comparison_figures(
    rows: Sequence[Row], portraits: Mapping[str, Mapping[str, np.ndarray]]
) -> dict[str, Figure]:
    """Convergence curves, cost against p where sizes vary, and each setting's truth and error."""
    solvers = dict.fromkeys(row["solver"] for row in rows)
    colours = {solver: _COLOURS[i % len(_COLOURS)] for i, solver in enumerate(solvers)}
    curves: dict[str, dict[str, Any]] = {}
    for row in rows:
        if row.get("curve") and row["n_iter"]:
            curves.setdefault(_title(row, "case"), {}).setdefault(row["solver"], row["curve"])
    figures = {}
    if curves:
        figures["Gap against time"] = _convergence(curves, colours, 1, "seconds")
        figures["Gap against iterations"] = _convergence(curves, colours, 0, "iteration")
    done = pd.DataFrame([{**row, "title": _title(row, "setting")} for row in rows])
    done = done[done["converged"] & (done.groupby("title")["p"].transform("nunique") > 1)]
    for name, column in (("Time", "seconds"), ("Peak memory", "peak_memory_mb")):
        if column in done and done[column].notna().any():
            figures[f"{name} against p"] = _scaling(done, colours, column)
    for title, portrait in portraits.items():
        figures[title] = _portrait(portrait)
    return figures


def learning_figure(curve: pd.DataFrame, steps: pd.DataFrame) -> Figure:
    """The validation gap by epoch, and the gap and the parameters of each stage."""
    parameters = steps.drop(columns=["stage", "gap"])
    sizes = [name for name in parameters if name in _STEP_SIZES]
    others = [name for name in parameters if name not in _STEP_SIZES]
    # A logarithmic axis that spans less than a decade may have only one label.
    values = parameters[sizes].to_numpy()
    wide = "log" if sizes and values.max() > 10 * values.min() else "linear"
    groups = [(names, scale) for names, scale in ((sizes, wide), (others, "linear")) if names]
    figure, (training, gaps, *panels) = _panels(2 + len(groups))
    if "val/log10_gap" in curve:
        scores = curve["val/log10_gap"].dropna()
        training.semilogy(scores.index + 1, 10**scores, marker=".")
    training.set(xlabel="epoch", ylabel="validation gap, first window")
    gaps.semilogy(steps["stage"], steps["gap"].clip(lower=_LEAST_GAP), marker=".")
    gaps.set(xlabel="stage", ylabel="relative gap")
    for axes, (names, scale) in zip(panels, groups, strict=True):
        for name in names:
            axes.plot(steps["stage"], steps[name], marker=".", label=str(name).replace("_", " "))
        axes.set(xlabel="stage", yscale=scale)
        axes.legend(fontsize="small")
    for axes in figure.axes:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


def _title(row: Row, key: str) -> str:
    return f"{row['problem']}\n{row[key]}"


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, _COLUMNS)
    lines = math.ceil(count / columns)
    figure = Figure((max(3.4 * columns, 5), 2.7 * lines + 0.5), layout="constrained")
    return figure, [figure.add_subplot(lines, columns, k + 1) for k in range(count)]


def _finish(figure: Figure, titles: Sequence[str]) -> Figure:
    lines: dict[str, Any] = {}
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, fontsize="medium", parse_math=False)
        axes.grid(alpha=0.25)
        lines |= {str(line.get_label()): line for line in axes.get_lines()}
    columns = 2 * min(len(titles), _COLUMNS) + 1
    place: Any = "outside upper center"
    figure.legend(handles=lines.values(), loc=place, ncols=columns, frameon=False)
    return figure


def _convergence(
    curves: Mapping[str, Mapping[str, Any]], colours: Mapping[str, Any], axis: int, label: str
) -> Figure:
    figure, panels = _panels(len(curves))
    for axes, by_solver in zip(panels, curves.values(), strict=True):
        for solver, curve in by_solver.items():
            points = np.array(curve, float)
            gaps = np.maximum(points[:, 2], _LEAST_GAP)
            axes.semilogy(points[:, axis], gaps, ".-", ms=3, color=colours[solver], label=solver)
            # A solver that certifies only its answer has this one point.
            axes.scatter(points[-1, axis], gaps[-1], s=25, color=colours[solver])
        axes.set(xlabel=label, ylabel="relative gap")
        if axis == 0:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return _finish(figure, list(curves))


def _scaling(done: pd.DataFrame, colours: Mapping[str, Any], column: str) -> Figure:
    settings = done.groupby("title", sort=False)
    figure, panels = _panels(len(settings))
    for axes, (_, setting) in zip(panels, settings, strict=True):
        for solver, runs in setting.groupby("solver", sort=False):
            means = runs.groupby("p")[column].mean()
            axes.loglog(means.index, means, "o-", color=colours[str(solver)], label=solver)
        sizes = sorted(set(setting["p"]))
        axes.set(xlabel="p", ylabel="seconds" if column == "seconds" else "MB")
        axes.set_xticks(sizes, [str(p) for p in sizes])
        axes.xaxis.set_minor_formatter(NullFormatter())
    return _finish(figure, [str(title) for title, _ in settings])


def _portrait(portrait: Mapping[str, np.ndarray]) -> Figure:
    figure, (truth, error, spectrum) = _panels(3)
    for axes, name in ((truth, "truth"), (error, "error")):
        reach = np.abs(portrait[name]).max() or 1.0
        figure.colorbar(axes.imshow(portrait[name], "RdBu_r", vmin=-reach, vmax=reach))
        axes.set_title(f"{name}, first {len(portrait[name])} variables", fontsize="medium")
    for name, label in (("true_eigenvalues", "truth"), ("eigenvalues", "estimate")):
        spectrum.plot(np.arange(len(portrait[name])) + 1, portrait[name], label=label)
    spectrum.set(xscale="log", xlabel="rank")
    spectrum.set_title("leading eigenvalues", fontsize="medium")
    spectrum.legend()
    return figure
