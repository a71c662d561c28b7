"""The figures of a comparison. Each draws one table of numbers, which is written beside it."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from lbo.report.study.charts import (
    TYPE_SIZE,
    Chart,
    Styles,
    draw_curve,
    set_logarithmic,
    set_whole_ticks,
)

_HAND_OVER = "hand-over to the safeguard"
_BAND = "A line is the geometric mean over draws and training seeds, and its band their range."
# If one curve is so many times as long as another, a linear axis would squeeze the short one flat.
_WIDE_RANGE = 10
_GREEK = {"alpha": "α", "beta": "β", "gamma": "γ", "rho": "ρ"}
_COSTS = {"seconds": "time", "n_iter": "stages or iterations"}


def gap_chart(curves: pd.DataFrame, x: str, styles: Styles, caption: str) -> Chart:
    """The gap against "step" or "seconds", with a panel for each case."""
    chart, panels = _panels(curves, ["problem", "case"], f"{caption} {_BAND}")
    for axes, panel in panels:
        for _, curve in panel.groupby("solver", sort=False):
            draw_curve(axes, curve, x, "gap", styles)
            if curve["safeguard"].any():
                last = curve[~curve["safeguard"]].tail(1)
                axes.plot(last[x], last["gap"], "kD", ms=6.5, mfc="none", label=_HAND_OVER)
        set_logarithmic(axes, "y")
        ends = panel.groupby("solver")[x].max()
        if ends.max() > _WIDE_RANGE * ends.min():
            set_logarithmic(axes, "x")
        elif x == "step":
            set_whole_ticks(axes.xaxis)
        else:
            axes.locator_params("x", nbins=3)
    chart.finish(
        "stage or iteration" if x == "step" else "seconds", "relative gap", [*styles, _HAND_OVER]
    )
    return chart


def profile_chart(profiles: pd.DataFrame, styles: Styles) -> Chart:
    """Dolan and Moré's performance profiles, for each kind of problem and of cost."""
    caption = (
        "The share of the problems that each solver certified within a factor τ of the least cost "
        "that any solver had there. Higher is better."
    )
    chart, panels = _panels(profiles, ["problem", "cost"], caption, _COSTS)
    for axes, panel in panels:
        for _, curve in panel.groupby("solver", sort=False):
            draw_curve(axes, curve, "factor", "share", styles, drawstyle="steps-post")
        set_logarithmic(axes, "x")
        axes.set_ylim(-0.05, 1.05)
    chart.finish("τ, the cost over the least", "share of problems", list(styles))
    return chart


def scaling_chart(costs: pd.DataFrame, unit: str, styles: Styles) -> Chart:
    """A `cost` against p, with a panel for each setting."""
    chart, panels = _panels(costs, ["problem", "setting"], f"The solves that converged. {_BAND}")
    for axes, panel in panels:
        for _, curve in panel.groupby("solver", sort=False):
            draw_curve(axes, curve, "p", "cost", styles, markevery=None)
        set_logarithmic(axes, "x")
        set_logarithmic(axes, "y")
        axes.set_xticks(panel["p"].unique())
    chart.finish("variables", unit, list(styles))
    return chart


def size_chart(steps: pd.DataFrame) -> Chart:
    """A grid for each kind of problem, with a row for each network and a column for each p."""
    caption = (
        "Stages or iterations to the tolerance, the safeguard's included, as the geometric mean "
        "over cases and seeds. A darker cell is further above the least of its column. > marks a "
        "solve that did not converge."
    )
    chart, panels = _panels(steps, ["problem"], caption)
    for axes, panel in panels:
        names = panel["solver"] + "\np = " + panel["trained_on"]
        grids = panel.assign(name=names).pivot_table(
            ["n_iter", "converged"], "name", "p", sort=False
        )
        grid = grids["n_iter"].sort_index(axis="columns")
        excess = (grid / grid.min()).to_numpy()
        # The darkest cell stays light enough for black type.
        shades = LogNorm(1, max(np.nanmax(excess), 1.5) ** 2)
        axes.pcolormesh(excess, cmap="Oranges", norm=shades, edgecolors="white")
        for (row, column), value in np.ndenumerate(grid):
            converged = grids["converged"].loc[grid.index[row], grid.columns[column]] == 1
            text = "" if np.isnan(value) else f"{'' if converged else '> '}{value:.1f}"
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=TYPE_SIZE)
        axes.set_xticks(np.arange(grid.shape[1]) + 0.5, grid.columns)
        axes.set_yticks(np.arange(len(grid)) + 0.5, grid.index, parse_math=False)
        axes.invert_yaxis()
        axes.grid(False)
    chart.label_axes("variables tested on", "network, and variables trained on")
    chart.set_figheight(max(chart.get_figheight(), 0.7 + 0.3 * steps["solver"].nunique()))
    return chart


def parameter_chart(parameters: pd.DataFrame, styles: Styles, caption: str) -> Chart:
    """What the networks chose at each stage, with a panel for each parameter."""
    caption += " A line is the mean over training seeds, and its band their range."
    names = {name: _GREEK.get(name, name.replace("_", " ")) for name in parameters["parameter"]}
    chart, panels = _panels(parameters, ["parameter"], caption, names)
    for axes, panel in panels:
        for _, curve in panel.groupby("solver", sort=False):
            draw_curve(axes, curve, "stage", "value", styles)
        if 0 < _WIDE_RANGE * panel["value_low"].min() < panel["value_high"].max():
            set_logarithmic(axes, "y")
        set_whole_ticks(axes.xaxis)
    chart.finish("stage", "", list(styles))
    return chart


def training_chart(scores: pd.DataFrame, styles: Styles) -> Chart:
    """The validation score against the epoch, for each kind of problem."""
    caption = "Epoch 0 is the start. A line is the mean over training seeds, its band their range."
    chart, panels = _panels(scores, ["problem", "score"], caption)
    for axes, panel in panels:
        for _, curve in panel.groupby("solver", sort=False):
            draw_curve(axes, curve, "epoch", "value", styles)
        set_whole_ticks(axes.xaxis)
    chart.finish("epoch", "validation score", list(styles))
    return chart


def portrait_chart(portrait: Mapping[str, np.ndarray]) -> Chart:
    """The corner of the truth and of an answer's error, and the leading eigenvalues of both."""
    parts = {
        name: pd.DataFrame(values).rename_axis(index="row", columns="column").stack()
        for name, values in portrait.items()
    }
    numbers = pd.concat(parts, names=["quantity"]).rename("value").reset_index()
    size = len(portrait["truth"])
    titles = [f"truth, first {size} variables", "error of the estimate", "leading eigenvalues"]
    chart = Chart(titles, numbers, "The first draw, and the first answer that converged.")
    chart.folded = True
    truth, error, spectrum = chart.axes
    for axes, name in ((truth, "truth"), (error, "error")):
        reach = np.abs(portrait[name]).max() or 1.0
        image = axes.imshow(portrait[name], "RdBu_r", vmin=-reach, vmax=reach, interpolation="none")
        chart.colorbar(image).ax.tick_params(labelsize=TYPE_SIZE)
        axes.grid(False)
    for name, label in (("true_eigenvalues", "truth"), ("eigenvalues", "estimate")):
        ranks = np.arange(len(portrait[name])) + 1
        spectrum.plot(ranks, portrait[name], "-" if label == "truth" else "--", label=label)
    set_logarithmic(spectrum, "x")
    spectrum.set_xlabel("rank", fontsize=TYPE_SIZE)
    spectrum.legend(fontsize=TYPE_SIZE, frameon=False)
    return chart


def _panels(
    numbers: pd.DataFrame, keys: list[str], caption: str, names: Mapping[str, str] | None = None
) -> tuple[Chart, Iterator[tuple[Axes, pd.DataFrame]]]:
    """A chart with a panel for each value of `keys`, and the numbers that belong in each."""
    groups = dict(list(numbers.groupby(keys, sort=False)))
    titles = ["\n".join((names or {}).get(part, part) for part in key) for key in groups]
    chart = Chart(titles, numbers, caption)
    return chart, zip(chart.axes, groups.values(), strict=True)
