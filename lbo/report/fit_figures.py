"""The figures of a fit, as SVG."""

import base64
import io
from collections.abc import Iterator, Sequence

import numpy as np
from numpy import ndarray
from PIL import Image
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from lbo.report import svg
from lbo.report.network import Network

# Hues that differ from each other and from the edges'. The last is for all other nodes.
COLOURS = (
    *("#e69f00", "#009e73", "#9467bd", "#56b4e9", "#8c564b", "#e377c2", "#bcbd22", "#332288"),
    *("#17becf", "#ff9d7a", "#117733", "#882255", "#a6adb8"),
)
_MOST_LABELS = 50
_MOST_PIXELS = 400
# From this many edges on, they are drawn thin.
_CROWD = 1500
_RAMP = np.array([(33, 102, 172), (146, 197, 222), (250, 250, 250), (244, 165, 130), (178, 24, 43)])


def clustered_order(association: ndarray) -> ndarray:
    """The leaves of an average linkage on 1 − |association|."""
    if len(association) < 3:
        return np.arange(len(association))
    distances = squareform(np.clip(1 - np.abs(association), 0, None), checks=False)
    return leaves_list(linkage(distances, "average"))


def clustered_pixels(
    association: ndarray, names: Sequence[str]
) -> tuple[ndarray, float, list[str], str]:
    """A heat map's values, their scale, and either the names or a caption.

    The diagonal is left out. Where a pixel covers several entries, it shows the strongest.
    """
    order = np.arange(len(names))
    linked = np.count_nonzero(association, axis=1) > 1
    order = order[linked] if linked.any() and len(order) > _MOST_LABELS else order
    order = order[clustered_order(association[np.ix_(order, order)])]
    p, shown = len(order), association[np.ix_(order, order)]
    np.fill_diagonal(shown, 0)
    starts = np.arange(0, p, -(-p // _MOST_PIXELS))
    high, low = (f.reduceat(f.reduceat(shown, starts, 0), starts, 1) for f in (np.fmax, np.fmin))
    shown = np.where(high >= -low, high, low)
    reach = float(np.quantile(np.abs(shown[shown != 0]), 0.98)) if shown.any() else 1.0
    if p <= _MOST_LABELS:
        return shown, reach, [short(names[j]) for j in order], ""
    which = f" of {len(names)} with an edge" if p < len(names) else ""
    return shown, reach, [], f"The {p} variables{which}, in clustered order"


def heat_map(association: ndarray, names: Sequence[str], excerpt: str | None = None) -> str:
    """The off-diagonal entries in clustered order. `excerpt` says which, if they are not all."""
    shown, reach, labels, caption = clustered_pixels(association, names)
    margin = 16.0 + 6 * max(map(len, labels), default=2)
    side, top = 510 - margin, 10.0
    parts = [
        _image(shown / reach, margin, top, side, side),
        _image(np.linspace(1, -1, 64)[:, None], 525.0, top, 14.0, side),
    ]
    for share, value in ((0.02, reach), (0.5, 0), (0.98, -reach)):
        parts.append(svg.text(544.0, top + 4 + share * side, f"{value:.2g}", "start"))
    p = len(shown)
    size = min(11.0, side / p)
    for k, label in enumerate(labels):
        middle = (k + 0.5) * side / p + size / 3
        parts.append(svg.text(margin - 4, top + middle, label, "end", font_size=size))
        parts.append(svg.upright(margin + middle, top + side + 4, label, "end", font_size=size))
    parts.append(svg.text(margin + side / 2, top + side + 18, excerpt or caption))
    return svg.document(590, 520, parts)


def tiles(values: ndarray, rows: Sequence[str], columns: Sequence[str]) -> str:
    """A small table as colours. Zeros are left white."""
    rows, columns = [short(name, 32) for name in rows], [short(name, 26) for name in columns]
    left, top = 12 + 6.2 * max(map(len, rows)), 12 + 6.2 * max(map(len, columns))
    width, height = float(np.clip(480 / len(columns), 12, 44)), 14.0
    reach, stops = float(np.abs(values).max()) or 1.0, np.linspace(-1, 1, len(_RAMP))
    parts = []
    for (i, j), value in np.ndenumerate(values):
        colour = "".join(f"{round(np.interp(value / reach, stops, c)):02x}" for c in _RAMP.T)
        box = {"x": left + j * width, "y": top + i * height, "width": width, "height": height}
        fill = f"#{colour}" if value else "#fff"
        parts.append(svg.element("rect", "", fill=fill, stroke=svg.GRID, **box))
    for i, name in enumerate(rows):
        parts.append(svg.text(left - 4, top + (i + 0.8) * height, name, "end", font_size=11))
    for j, name in enumerate(columns):
        parts.append(
            svg.upright(left + (j + 0.5) * width + 4, top - 4, name, "start", font_size=11)
        )
    right, bar = left + len(columns) * width + 14, 112.0
    parts.append(_image(np.linspace(1, -1, 64)[:, None], right, top, 12.0, bar))
    for share, value in ((0.03, reach), (0.5, 0), (0.97, -reach)):
        parts.append(svg.text(right + 16, top + 4 + share * bar, f"{value:.2g}", "start"))
    return svg.document(round(right) + 64, round(top + max(len(rows) * height, bar)) + 10, parts)


def network(graph: Network) -> str:
    """Red edges are positive and blue ones negative. Nodes have their community's colour."""
    low, span = graph.places.min(0), np.maximum(np.ptp(graph.places, axis=0), 1e-9)
    scale = min(820 / span[0], 620 / span[1])
    at = (graph.places - low) * scale * [1, -1] + [60, 30 + span[1] * scale]
    weights, parts = graph.weights[graph.drawn], []
    grades = np.ceil(5 * np.abs(weights) / np.abs(weights).max(initial=1e-300))
    for grade in np.unique(grades):
        for sign, colour in ((1, svg.POSITIVE), (-1, svg.NEGATIVE)):
            ends = graph.ends[graph.drawn][(grades == grade) & (np.sign(weights) == sign)]
            path = "".join(
                f"M{a:.1f} {b:.1f} {c:.1f} {d:.1f}" for a, b, c, d in at[ends].reshape(-1, 4)
            )
            width = float(grade) * (0.8 if len(weights) < _CROWD else 0.3)
            opacity = f"{0.25 + 0.1 * grade:.2f}"
            parts.append(
                svg.element("path", d=path, stroke=colour, stroke_width=width, opacity=opacity)
            )
    radii = node_sizes(graph) / 2
    for (x, y), radius, community in zip(at, radii, graph.community, strict=True):
        colour = COLOURS[min(community, len(COLOURS)) - 1]
        parts.append(svg.element("circle", cx=x, cy=y, r=radius, fill=colour))
    parts.extend(_labels(graph, at - np.outer(radii + 3, [0, 1])))
    return svg.document(round(span[0] * scale) + 120, round(span[1] * scale) + 50, parts)


def node_sizes(graph: Network) -> ndarray:
    """Diameters in pixels, which grow with a node's strength and shrink in a crowd."""
    largest = np.clip(160 / np.sqrt(len(graph.names)), 8, 22)
    return largest * (0.35 + 0.65 * np.sqrt(graph.strength / (graph.strength.max() or 1)))


def curve(
    x: ndarray,
    y: ndarray,
    labels: tuple[str, str],
    logarithmic: tuple[bool, bool] = (False, False),
    chosen: float | None = None,
    joined: bool = True,
) -> str:
    """y against x, with a dashed line at the `chosen` x. Only finite points are drawn."""
    finite = np.isfinite(x) & np.isfinite(y)
    x, y = x[finite], y[finite]
    if not len(x):
        return svg.document(590, 320, [svg.text(295.0, 160.0, "No value is finite.")])
    chosen = chosen if chosen is not None and np.isfinite(chosen) else None
    reach = x if chosen is None else np.append(x, chosen)
    across = svg.Axis(reach, 85, 570, logarithmic[0] and reach.min() > 0)
    up, parts = svg.Axis(y, 275, 20, logarithmic[1] and y.min() > 0), []
    for value, label in across.ticks().items():
        at = float(across(value))
        parts += [svg.line(at, 20, at, 275, svg.GRID), svg.text(at, 291.0, label)]
    for value, label in up.ticks().items():
        at = float(up(value))
        parts += [svg.line(85, at, 570, at, svg.GRID), svg.text(80.0, at + 4, label, "end")]
    parts += [svg.text(328.0, 312.0, labels[0]), svg.upright(14.0, 148.0, labels[1])]
    points = np.column_stack([across(x), up(y)])
    if joined:
        path = " ".join(f"{a:.1f},{b:.1f}" for a, b in points)
        parts.append(svg.element("polyline", points=path, fill="none", stroke=svg.NEGATIVE))
    if len(points) <= 200 or not joined:
        parts += [svg.element("circle", cx=a, cy=b, r=2.5, fill=svg.NEGATIVE) for a, b in points]
    if chosen is not None:
        at = float(across(chosen))
        parts.append(svg.line(at, 20, at, 275, svg.POSITIVE, stroke_dasharray="5 4"))
        parts.append(svg.text(min(at, 540.0), 14.0, f"used: {chosen:.3g}", fill=svg.POSITIVE))
    return svg.document(590, 320, parts)


def _image(values: ndarray, x: float, y: float, width: float, height: float) -> str:
    """Values from −1 to 1 as blocks of colour. Not every viewer can enlarge without blurring."""
    stops = np.linspace(-1, 1, len(_RAMP))
    pixels = np.stack([np.interp(values, stops, channel) for channel in _RAMP.T], -1)
    block = -(-_MOST_PIXELS // len(values))
    file = io.BytesIO()
    Image.fromarray(pixels.astype(np.uint8).repeat(block, 0).repeat(block, 1)).save(file, "png")
    source = {"xlink:href": "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()}
    box = {"x": x, "y": y, "width": width, "height": height}
    frame = svg.element("rect", "", fill="none", stroke=svg.GRID, **box)
    return svg.element("image", "", preserveAspectRatio="none", **box, **source) + frame


def _labels(graph: Network, at: ndarray) -> Iterator[str]:
    """The strongest nodes' names, leaving out one that would cover an earlier one."""
    taken: list[tuple[float, float, float]] = []
    for j in np.argsort(-graph.strength, kind="stable"):
        name, (x, y) = short(graph.names[j]), at[j]
        half = 3.4 * len(name)
        if all(abs(x - a) > half + width or abs(y - b) > 12 for a, b, width in taken):
            taken.append((x, y, half))
            halo = {"stroke": "#fff", "stroke_width": 2.5, "paint_order": "stroke"}
            yield svg.text(x, y, name, "middle", font_size=11, **halo)
        if len(taken) == _MOST_LABELS:
            return


def short(name: str, most: int = 18) -> str:
    """A name on one line, in at most this many characters."""
    name = " ".join(name.split())
    return name if len(name) <= most else name[: most - 1] + "…"
