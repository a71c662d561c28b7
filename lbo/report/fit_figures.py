"""The heat maps and curves of a fit, as SVG."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from PIL import Image
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from lbo.report import svg
from lbo.report.svg import short

_MOST_LABELS = 50
_MOST_PIXELS = 400
# The colours stop at the 98th percentile if the largest entry is more than this many times it.
_STANDS_OUT = 1.5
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
    sizes = np.abs(shown[shown != 0]) if shown.any() else np.ones(1)
    bulk, largest = np.quantile(sizes, [0.98, 1]).tolist()
    reach = bulk if largest > _STANDS_OUT * bulk else largest
    if p <= _MOST_LABELS:
        return shown, reach, [short(names[j]) for j in order], ""
    which = f" of {len(names)} with an edge" if p < len(names) else ""
    pooled = " A pixel shows the strongest of its entries." if len(shown) < p else ""
    return shown, reach, [], f"The {p} variables{which}, in clustered order.{pooled}"


def heat_map(association: ndarray, names: Sequence[str], subject: str) -> str:
    """The off-diagonal entries in clustered order. `subject` is a sentence on what they are."""
    shown, reach, labels, caption = clustered_pixels(association, names)
    margin = 16.0 + 6 * max(map(len, labels), default=0)
    side, top, largest = 500 - margin, 10.0, float(np.abs(shown).max())
    parts = [_image(shown / reach, margin, top, side, side)]
    parts += _colour_bar(512.0, top, side, reach, is_clipped=largest > reach)
    p = len(shown)
    size = min(11.0, side / p)
    for k, label in enumerate(labels):
        middle = (k + 0.5) * side / p + size / 3
        parts.append(svg.text(margin - 4, top + middle, label, "end", font_size=size))
        parts.append(svg.upright(margin + middle, top + side + 4, label, "end", font_size=size))
    if largest > reach:
        caption += f" The colours stop at ±{reach:.2g}, and the largest size is {largest:.2g}."
    lines, bottom = svg.paragraph(f"{subject} {caption.strip()}", 504, 590)
    return svg.document(590, bottom, parts + lines)


def tiles(values: ndarray, rows: Sequence[str], columns: Sequence[str], caption: str) -> str:
    """A small table as colours, with its numbers if they fit. Zeros are white, and NaN is grey."""
    rows, columns = [short(name, 32) for name in rows], [short(name, 26) for name in columns]
    left, top = 12 + 6.2 * max(map(len, rows)), 12 + 6.2 * max(map(len, columns))
    width, height = float(np.clip(400 / len(columns), 12, 44)), 16.0
    reach, stops = float(np.abs(np.nan_to_num(values)).max()) or 1.0, np.linspace(-1, 1, len(_RAMP))
    parts = []
    for (i, j), value in np.ndenumerate(values):
        x, y, share = left + j * width, top + i * height, np.nan_to_num(value) / reach
        colour = "".join(f"{round(np.interp(share, stops, c)):02x}" for c in _RAMP.T)
        fill = "#ccc" if np.isnan(value) else f"#{colour}" if value else "#fff"
        box = {"x": x, "y": y, "width": width, "height": height}
        parts.append(svg.element("rect", "", fill=fill, stroke=svg.GRID, **box))
        if share and width >= 32:
            ink = "#fff" if abs(share) > 0.7 else svg.INK
            parts.append(svg.text(x + width / 2, y + 12, f"{value:z.2f}", font_size=10, fill=ink))
    for i, name in enumerate(rows):
        parts.append(svg.text(left - 4, top + (i + 0.75) * height, name, "end", font_size=11))
    for j, name in enumerate(columns):
        parts.append(
            svg.upright(left + (j + 0.5) * width + 4, top - 4, name, "start", font_size=11)
        )
    right, bar = left + len(columns) * width + 14, 80.0
    parts += _colour_bar(right, top, bar, reach, is_clipped=False)
    whole = max(round(right) + 56, 320)
    lines, bottom = svg.paragraph(caption, top + max(len(rows) * height, bar) + 4, whole)
    return svg.document(whole, bottom, parts + lines)


def _colour_bar(x: float, top: float, height: float, reach: float, is_clipped: bool) -> list[str]:
    above, below = ("≥ ", "≤ ") if is_clipped else ("", "")
    labels = {9: f"{above}{reach:.2g}", height / 2 + 4: "0", height: f"{below}{-reach:.2g}"}
    ticks = [svg.text(x + 17, top + y, label, "start") for y, label in labels.items()]
    return [_image(np.linspace(1, -1, 64)[:, None], x, top, 13.0, height), *ticks]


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
