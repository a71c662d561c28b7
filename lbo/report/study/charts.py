"""Figures at the size of a paper's page: their panels, the look of each solver, and their files."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

# In inches and points: the usual width of a paper's text, and the smallest type that journals take.
TEXT_WIDTH, TYPE_SIZE = 6.5, 7
_CHARACTER_WIDTH = 0.6 * TYPE_SIZE / 72
_PANEL_HEIGHT, _LEGEND_LINE, _LEGEND_SAMPLE = 2.0, 0.16, 0.55
_DOTS_PER_INCH = 200

_COLOURS = [*colormaps["tab10"](range(10)), *colormaps["tab20b"](range(0, 20, 2))]
# Curves often coincide. No two of these patterns have the same period, so each shows through the
# gaps of another, and so do hollow markers of different shapes at different places.
_DASHES = [(4, 2), (1, 1.5), (5, 1.5, 1, 1.5), (2, 2.5), (7, 4), (3, 1.5, 1, 1.5, 1, 4), (1, 2.5)]
_MARKERS = "os^vDxP<>+*"
# The distance between a curve's markers, as a share of the panel's diagonal.
_MARKER_SPACING = 0.36
_POINTS_OF_A_CURVE = 200
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Styles = Mapping[str, Mapping[str, Any]]


def styles_of(solvers: Sequence[str], subject: str | None = None) -> Styles:
    """The look of each solver, for all figures. The subject's line is solid, wide and lowest."""
    styles = {}
    for k, solver in enumerate(solvers):
        styles[solver] = {
            "color": _COLOURS[k % len(_COLOURS)],
            "linestyle": "-" if solver == subject else (0, _DASHES[k % len(_DASHES)]),
            "linewidth": 1.9 if solver == subject else 0.9,
            "zorder": 1.9 if solver == subject else 2,
            "marker": _MARKERS[k % len(_MARKERS)],
            "markersize": 3.8,
            "markeredgewidth": 0.7,
            "markerfacecolor": "none",
            # Multiples of the golden ratio spread any number of first markers evenly.
            "markevery": (k * _GOLDEN_RATIO % 1 * _MARKER_SPACING, _MARKER_SPACING),
        }
    return styles


class Chart(Figure):
    """A grid of panels, with the numbers that it draws and a caption that says what they are.

    The page shows one that is `folded` only on request.
    """

    folded = False

    def __init__(self, titles: Sequence[str], numbers: pd.DataFrame, caption: str) -> None:
        self.numbers, self.caption = numbers, caption
        count = len(titles)
        columns = min(count, 3 if count in (3, 5, 6, 9) else 4)
        lines = math.ceil(count / columns)
        width = TEXT_WIDTH if columns > 1 else TEXT_WIDTH / 2
        height = lines * _PANEL_HEIGHT * (1.15 if columns < 3 else 1)
        super().__init__((width, height), layout="constrained")
        longest = int(0.85 * width / columns / _CHARACTER_WIDTH)
        for number, title in enumerate(titles, 1):
            axes = self.add_subplot(lines, columns, number)
            wrapped = "\n".join(textwrap.fill(line, longest) for line in title.splitlines())
            axes.set_title(wrapped, fontsize=TYPE_SIZE, parse_math=False)
            axes.tick_params(which="both", labelsize=TYPE_SIZE, pad=2)
            axes.grid(alpha=0.25, linewidth=0.5)
        self._columns = columns

    def finish(self, x: str, y: str, legend: Sequence[str]) -> None:
        """Once the curves are drawn and their scales are set: the markers, labels and legend."""
        for axes in self.axes:
            for line in axes.lines:
                if line.get_markevery() is not None and line.get_drawstyle() == "default":
                    _subdivide(axes, line)
        self.label_axes(x, y)
        self._add_legend(legend)

    def label_axes(self, x: str, y: str) -> None:
        """Name the axes of the panels at the grid's lower and left edge."""
        for number, axes in enumerate(self.axes):
            if number + self._columns >= len(self.axes):
                axes.set_xlabel(x, fontsize=TYPE_SIZE)
            if number % self._columns == 0:
                axes.set_ylabel(y, fontsize=TYPE_SIZE)

    def _add_legend(self, order: Sequence[str]) -> None:
        """One legend above all panels, with the lines that have these labels."""
        drawn = {line.get_label(): line for axes in self.axes for line in axes.lines}
        labels = [label for label in order if label in drawn]
        entry = _LEGEND_SAMPLE + _CHARACTER_WIDTH * max(map(len, labels))
        lines = math.ceil(len(labels) / max(self.get_figwidth() // entry, 1))
        place: Any = "outside upper center"
        legend = self.legend(
            [drawn[label] for label in labels],
            [""] * len(labels),
            loc=place,
            ncols=math.ceil(len(labels) / lines),
            frameon=False,
            fontsize=TYPE_SIZE,
            handlelength=3.2,
            columnspacing=1.2,
        )
        # Matplotlib would drop a name that starts with _, and read one with two $ as a formula.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
        self.set_figheight(self.get_figheight() + lines * _LEGEND_LINE)


def draw_curve(
    axes: Axes, curve: pd.DataFrame, x: str, y: str, styles: Styles, **more: Any
) -> None:
    """One solver's line, inside a band if columns such as `gap_low` and `gap_high` give one."""
    solver = curve["solver"].iloc[0]
    style = {**styles[solver], **more}
    if len(curve) < 4:  # It might end before its first marker, and one point is no line.
        style["markevery"] = None
    axes.plot(curve[x], curve[y], label=solver, **style)
    low, high = (
        np.array([curve.get(f"{name}_{end}", curve[name]) for name in (x, y)], float)
        for end in ("low", "high")
    )
    if (low < high).any():
        axes.fill(*np.hstack([low, high[:, ::-1]]), color=style["color"], alpha=0.18, linewidth=0)


def _subdivide(axes: Axes, line: Line2D) -> None:
    """Markers sit only on a line's points, where those of different curves would collide."""
    points = axes.transScale.transform(line.get_xydata())
    corners = np.arange(len(points))
    places = np.union1d(corners, np.linspace(0, corners[-1], _POINTS_OF_A_CURVE))
    finer = np.column_stack([np.interp(places, corners, values) for values in points.T])
    line.set_data(*axes.transScale.inverted().transform(finer).T)


def set_whole_ticks(axis: Axis) -> None:
    """For an axis that counts."""
    axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def set_logarithmic(axes: Axes, name: str) -> None:
    """Make the drawn axis "x" or "y" logarithmic, with a few labels whatever its range."""
    axes.set(**{f"{name}scale": "log"})
    axis = axes.xaxis if name == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    decades = math.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(4))
    else:
        crowding = decades * (1.5 if name == "x" else 1)  # Labels are wider than they are high.
        multiples = (1, 2, 5) if crowding < 1.5 else (1, 3) if crowding < 2.2 else (1,)
        axis.set_major_locator(LogLocator(subs=multiples, numticks=6))
    axis.set_major_formatter(_power_of_ten if decades > 4 or low < 1e-4 else "{x:g}")
    axis.set_minor_formatter(NullFormatter())
    axis.set_ticks([], minor=True)


def _power_of_ten(value: float, _position: float) -> str:
    """In plain text, which is drawn many times faster than a formula."""
    digits, exponent = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}·"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def png_of(figure: Figure) -> bytes:
    """The contents of a PNG file."""
    return _saved(figure, format="png")


def png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    """The contents of both files."""
    png = png_of(figure)
    figure.set_layout_engine("none")  # The panels stay where they are, which halves the work.
    # Under Hydra's logging, embedding a font would print a hundred lines.
    logging.getLogger("fontTools.subset").setLevel(logging.WARNING)
    # Publishers refuse the Type 3 fonts that are the default.
    with rc_context({"pdf.fonttype": 42}):
        return png, _saved(figure, format="pdf", metadata={"CreationDate": None})


def _saved(figure: Figure, **options: Any) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, dpi=_DOTS_PER_INCH, **options)
    return file.getvalue()
