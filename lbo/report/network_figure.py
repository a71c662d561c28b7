"""The network as an SVG that can stand alone: with names, a legend and a caption."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from lbo.report import svg
from lbo.report.network import Network
from lbo.wording import counted

# Hues that differ from each other and from the edges'. The last is for all other nodes.
COLOURS = (
    *("#e69f00", "#009e73", "#9467bd", "#56b4e9", "#8c564b", "#e377c2", "#bcbd22", "#332288"),
    *("#17becf", "#ff9d7a", "#117733", "#882255", "#a6adb8"),
)
# More names than this would hide the network.
MOST_NAMED = 300
# From this many edges on, they are drawn thin.
_CROWD = 1500
_GRADES = 5
_WIDTH, _HEIGHT, _MARGIN = 820, 620, 70
# A name that finds no room is written at this share of the size.
_SMALLER = 0.65


def network_figure(graph: Network, groups: list[str] | None, measure: str, caption: str) -> str:
    """Nodes are coloured by the user's `groups` of variables, or else by community."""
    low, span = graph.places.min(0), np.maximum(np.ptp(graph.places, axis=0), 1e-9)
    scale = min(_WIDTH / span[0], _HEIGHT / span[1])
    left = _MARGIN + (_WIDTH - span[0] * scale) / 2
    at = (graph.places - low) * scale * [1, -1] + [left, 36 + span[1] * scale]
    width, bottom = _WIDTH + 2 * _MARGIN, span[1] * scale + 80

    kinds = groups or [f"community {k}" if k else "" for k in graph.community]
    # As on the page, communities of one size are in the order of their numbers.
    order = range(len(kinds)) if groups else np.argsort(graph.community)
    sizes = Counter(kinds[j] for j in order if kinds[j])
    palette = dict(zip((kind for kind, _ in sizes.most_common()), COLOURS[:-1], strict=False))
    radii, parts = node_sizes(graph) / 2, _edges(graph, at)
    for (x, y), radius, kind in zip(at, radii, kinds, strict=True):
        fill = palette.get(kind, COLOURS[-1])
        parts.append(svg.element("circle", cx=x, cy=y, r=radius, fill=fill))
    parts += _names(graph, at, radii, width)

    keys = [(fill, f"{svg.short(kind, 30)} ({sizes[kind]})") for kind, fill in palette.items()]
    if others := sum(kind not in palette for kind in kinds):
        keys.append((COLOURS[-1], f"the others ({others})"))
    legend, bottom = _legend(measure if len(graph.drawn) else None, keys, bottom, width)
    lines, bottom = svg.paragraph(f"{caption} {_what_is_drawn(graph, measure)}", bottom, width)
    return svg.document(width, bottom, [*parts, *legend, *lines])


def node_sizes(graph: Network) -> ndarray:
    """Diameters in pixels, which grow with a node's strength and shrink in a crowd."""
    largest = np.clip(160 / np.sqrt(len(graph.names)), 8, 22)
    return largest * (0.35 + 0.65 * np.sqrt(graph.strength / (graph.strength.max() or 1)))


def _name_size(count: int) -> float:
    """The font size for so many names. A reader can zoom in on small ones."""
    return round(float(np.clip(90 / math.sqrt(max(count, 1)), 5, 11)), 1)


def _edges(graph: Network, at: ndarray) -> list[str]:
    """One path for each sign and grade of strength."""
    values, parts = graph.estimates[graph.drawn], []
    grades = np.ceil(_GRADES * np.abs(values) / np.abs(values).max(initial=1e-300)).clip(1)
    for grade in np.unique(grades):
        for is_positive, colour in ((True, svg.POSITIVE), (False, svg.NEGATIVE)):
            ends = graph.ends[graph.drawn][(grades == grade) & ((values > 0) == is_positive)]
            path = "".join(
                f"M{a:.1f} {b:.1f} {c:.1f} {d:.1f}" for a, b, c, d in at[ends].reshape(-1, 4)
            )
            width = float(grade) * (0.8 if len(values) < _CROWD else 0.3)
            opacity = f"{0.25 + 0.1 * grade:.2f}"
            parts.append(
                svg.element("path", d=path, stroke=colour, stroke_width=width, opacity=opacity)
            )
    return parts


def _names(graph: Network, at: ndarray, radii: ndarray, width: float) -> list[str]:
    """Strongest first, each on the side of its node where it covers least of the earlier ones.

    A node without an edge is named only if there is room at the full size.
    """
    taken, parts, degree = np.empty((0, 4)), [], graph.degree
    full = _name_size(int(np.count_nonzero(degree)))
    for j in np.argsort(-graph.strength, kind="stable")[:MOST_NAMED]:
        name = svg.short(graph.names[j])
        for size in (full, _SMALLER * full) if degree[j] else (full,):
            half = np.array([0.3 * size * len(name), 0.55 * size])
            middles = at[j] + np.array([(0, -1), (0, 1), (1, 0), (-1, 0)]) * (half + radii[j] + 1)
            middles[:, 0] = middles[:, 0].clip(half[0], width - half[0])
            shared = np.minimum(middles[:, None] + half, taken[:, 2:])
            shared -= np.maximum(middles[:, None] - half, taken[:, :2])
            covered = shared.clip(0).prod(2).sum(1)
            if not covered.min():
                break
        if degree[j] or not covered.min():
            x, y = middle = middles[covered.argmin()]
            taken = np.vstack([taken, np.r_[middle - half, middle + half]])
            halo = {"stroke": "#fff", "stroke_width": size / 4, "paint_order": "stroke"}
            parts.append(svg.text(x, y + 0.35 * size, name, "middle", font_size=size, **halo))
    return parts


def _legend(
    measure: str | None, keys: Sequence[tuple[str, str]], top: float, width: float
) -> tuple[list[str], float]:
    """A line for each sign of the edges, then a dot for each key, in rows. Also where it ends."""
    signs = [(svg.POSITIVE, f"positive {measure}"), (svg.NEGATIVE, f"negative {measure}")]
    signs = signs if measure else []
    parts, x, y = [], 12.0, top
    for k, (colour, label) in enumerate([*signs, *keys]):
        length = 38 + math.ceil(6.4 * len(label))
        if x + length > width:
            x, y = 12.0, y + 18
        if k < len(signs):
            parts.append(svg.line(x, y - 4, x + 16, y - 4, colour, stroke_width=3))
        else:
            parts.append(svg.element("circle", cx=x + 10, cy=y - 4, r=5, fill=colour))
        parts.append(svg.text(x + 20, y, label, "start"))
        x += length
    return parts, y + 8


def _what_is_drawn(graph: Network, measure: str) -> str:
    if not len(graph.drawn):
        return ""
    sizes, linked = np.abs(graph.estimates[graph.drawn]), np.count_nonzero(graph.degree)
    text = (
        f"A line's width follows the size of its {measure}, from {sizes.min():.2g} to "
        f"{sizes.max():.2g}, and a node's size its strength."
    )
    if len(sizes) < len(graph.ends):
        text += (
            f" Of {counted(len(graph.ends), 'edge')}, the {len(sizes)} are drawn that are "
            "strongest or hold a component together."
        )
    if linked > MOST_NAMED:
        text += f" The {MOST_NAMED} strongest of the {linked} linked variables are named."
    return text
