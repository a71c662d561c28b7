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
# Below float64's rounding a gap says nothing, and a logarithmic axis has no zero.
LEAST_GAP = 1e-15
_DASHES = ("--", ":", "-.")
_HAND_OVER = "hand-over to the safeguard"
_COLOURS = [colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2))]

Row = Mapping[str, Any]


def comparison_figures(
    rows: Sequence[Row], portraits: Mapping[str, Mapping[str, np.ndarray]]
) -> dict[str, Figure]:
    """Convergence curves, cost against p where sizes vary, and each setting's truth and error."""
    solvers = dict.fromkeys(row["solver"] for row in rows)
    colours = {solver: _COLOURS[i % len(_COLOURS)] for i, solver in enumerate(solvers)}
    curves: dict[str, dict[str, Row]] = {}
    for row in rows:
        if row.get("curve") and row["n_iter"]:
            curves.setdefault(_title(row, "case"), {}).setdefault(row["solver"], row)
    figures = {}
    if stepped := [row for row in rows if row.get("first_steps") and not row["no_iteration"]]:
        figures["Gap against stage"] = stage_figure(stepped, colours)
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


def stage_figure(rows: Sequence[Row], colours: Mapping[str, Any]) -> Figure:
    """The least gap within each number of steps: the geometric mean over seeds, and their range."""
    runs: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        runs.setdefault(_title(row, "case"), {}).setdefault(row["solver"], []).append(row)
    stages = np.arange(1, max(row["first_steps"][-1][0] for row in rows) + 1)
    figure, panels = _panels(len(runs))
    for axes, by_solver in zip(panels, runs.values(), strict=True):
        for solver, seeds in by_solver.items():
            gaps = np.array([_gap_by_step(row["first_steps"], stages) for row in seeds])
            mean, colour = np.exp(np.log(gaps).mean(0)), colours[solver]
            # Classical curves often coincide, and show through one another only if dashed.
            style: dict[str, Any] = {
                "lw": 1.4,
                "ls": _DASHES[list(colours).index(solver) % len(_DASHES)],
            }
            if seeds[0].get("n_stages"):
                style = {"lw": 2.5, "zorder": 3}
            axes.semilogy(stages, mean, color=colour, label=solver, **style)
            axes.fill_between(stages, gaps.min(0), gaps.max(0), color=colour, alpha=0.2, lw=0)
            if last_stage := seeds[0]["first_steps_hand_over"]:
                _mark_hand_over(axes, last_stage, mean[last_stage - 1])
        axes.set(xlabel="stage or iteration", ylabel="relative gap")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return _finish(figure, list(runs))


def _gap_by_step(curve: Sequence[Sequence[float]], steps: np.ndarray) -> np.ndarray:
    """The gap of the last certificate up to each step, or NaN where none is finite yet."""
    iterations, _, gaps = np.array(curve, float).T
    latest = np.searchsorted(iterations, steps, side="right") - 1
    known = (latest >= 0) & np.isfinite(gaps[latest])
    return np.where(known, np.maximum(gaps[latest], LEAST_GAP), np.nan)


def _mark_hand_over(axes: Axes, x: float, gap: float) -> None:
    axes.plot(x, gap, "D", ms=7, mfc="none", color="black", label=_HAND_OVER, zorder=4)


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
    gaps.semilogy(steps["stage"], steps["gap"].clip(lower=LEAST_GAP), marker=".")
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
        for solver, row in by_solver.items():
            points = np.array(row["curve"], float)
            gaps = np.maximum(points[:, 2], LEAST_GAP)
            axes.semilogy(points[:, axis], gaps, ".-", ms=3, color=colours[solver], label=solver)
            if row.get("n_safeguard"):
                last_stage = np.searchsorted(points[:, 0], row["n_stages"], side="right") - 1
                _mark_hand_over(axes, points[last_stage, axis], gaps[last_stage])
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
