"""The figures of a fit. Names are drawn as they are, never as mathematics."""

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy import ndarray
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

_POSITIVE, _NEGATIVE = "#b2182b", "#2166ac"
_MOST_LABELS = 50
_MOST_EDGES = 240
_MOST_PIXELS = 400
_CURVES = {
    "mean_test_score": "held-out score (higher is better)",
    "ebic": "EBIC (lower is better)",
    "instability": "instability",
}


def clustered_order(association: ndarray) -> ndarray:
    """The leaves of an average linkage on 1 − |association|."""
    if len(association) < 3:
        return np.arange(len(association))
    distances = squareform(np.clip(1 - np.abs(association), 0, None), checks=False)
    return leaves_list(linkage(distances, "average"))


def heat_map(association: ndarray, names: Sequence[str]) -> Figure:
    """The off-diagonal entries. Where a pixel covers several, it shows the strongest."""
    order = clustered_order(association)
    linked = np.count_nonzero(association, axis=1)[order] > 1
    order = order[linked] if linked.any() and len(order) > _MOST_LABELS else order
    p = len(order)
    shown = association[np.ix_(order, order)]
    np.fill_diagonal(shown, 0)
    starts = np.arange(0, p, -(-p // _MOST_PIXELS))
    high, low = (f.reduceat(f.reduceat(shown, starts, 0), starts, 1) for f in (np.fmax, np.fmin))
    shown = np.where(high >= -low, high, low)
    reach = np.quantile(np.abs(shown[shown != 0]), 0.98) if shown.any() else 1.0
    figure = Figure((6, 5.4), layout="constrained")
    axes, limits = figure.add_subplot(), (-0.5, p - 0.5, p - 0.5, -0.5)
    image = axes.imshow(
        shown, "RdBu_r", vmin=-reach, vmax=reach, extent=limits, interpolation="none"
    )
    figure.colorbar(image, shrink=0.7, extend="both")
    if p <= _MOST_LABELS:
        labels = [_short(names[j]) for j in order]
        axes.set_xticks(range(p), labels, rotation=90, fontsize=7, parse_math=False)
        axes.set_yticks(range(p), labels, fontsize=7, parse_math=False)
    else:
        axes.set(xlabel="variables, in clustered order")
    if p < len(names):
        axes.set_title(f"the {p} variables of {len(names)} that have an edge", fontsize="medium")
    return figure


def network(edges: pd.DataFrame) -> dict[str, Figure]:
    """The strongest edges under their caption, or nothing if there is none."""
    if edges.empty:
        return {}
    shown = edges.head(_MOST_EDGES)
    strengths = shown["weight"].abs() / shown["weight"].abs().max()
    if len(shown) > _MOST_LABELS:  # Faint edges would crowd out the rest.
        shown, strengths = (A[strengths > 0.02] for A in (shown, strengths))
    lengths = strengths.clip(lower=0.1) ** -0.5
    graph = nx.from_pandas_edgelist(shown.assign(length=lengths), edge_attr="length")
    places = _layout(graph)
    figure = Figure((6, 5.4), layout="constrained")
    axes = figure.add_subplot()
    lines = [(places[a], places[b]) for a, b in zip(shown["source"], shown["target"], strict=True)]
    colours = [_POSITIVE if weight > 0 else _NEGATIVE for weight in shown["weight"]]
    axes.add_collection(LineCollection(lines, colors=colours, lw=0.3 + 2.5 * strengths, alpha=0.7))
    x, y = np.array(list(places.values())).T
    axes.scatter(x, y, s=12, c="#333333", zorder=3)
    _label(axes, places, sorted(graph, key=graph.degree, reverse=True))
    axes.margins(0.08)
    axes.set_axis_off()
    part = "" if len(shown) == len(edges) else f" of the {len(shown)} strongest edges"
    return {f"Network{part}: red is positive, blue negative": figure}


def spectrum(matrix: ndarray) -> Figure:
    """Eigenvalues, largest first."""
    values = torch.linalg.eigvalsh(torch.from_numpy(matrix)).numpy()[::-1]
    figure = Figure((6, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="rank", ylabel="eigenvalue")
    axes.plot(np.arange(len(values)) + 1, values, ".-", ms=4)
    axes.set_yscale("log" if values[0] > 20 * values[-1] > 0 else "linear")
    axes.locator_params("x", integer=True)
    axes.grid(alpha=0.25)
    return figure


def selection(curve: Mapping[str, ndarray], chosen: float) -> Figure:
    """The criterion at each penalty that was tried."""
    key = next(key for key in _CURVES if key in curve)
    figure = Figure((6, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="alpha", ylabel=_CURVES[key])
    if "rank_thresholds" in curve:
        axes.plot(curve["alphas"], curve[key], "o", ms=4, label="one for each rank threshold")
    else:
        axes.semilogx(curve["alphas"], curve[key], "o-", ms=4)
    axes.axvline(chosen, color=_POSITIVE, ls="--", label=f"alpha = {chosen:.3g}")
    axes.grid(alpha=0.25)
    axes.legend()
    return figure


def _layout(graph: nx.Graph) -> dict[str, ndarray]:
    """Each component in a square whose area follows its size, packed in rows."""
    parts = sorted(([n for n in graph if n in c] for c in nx.connected_components(graph)), key=len)
    width, x, y, height = 1.1 * len(graph) ** 0.5, 0.0, 0.0, 0.0
    places: dict[str, ndarray] = {}
    for part in parts[::-1]:
        side = len(part) ** 0.5
        if x and x + side > width:
            x, y, height = 0.0, y + height, 0.0
        piece = nx.Graph()
        piece.add_edges_from(graph.edges(part, data=True))
        centre = (x + side / 2, -y - side / 2)
        radius = max(side / 2 - 0.3, 0.3)
        places |= nx.kamada_kawai_layout(piece, weight="length", scale=radius, center=centre)
        x, height = x + side, max(height, side)
    return places


def _label(axes: Axes, places: Mapping[str, ndarray], names: Sequence[str]) -> None:
    """In the order given, leaving out a name that would cover an earlier one."""
    span = np.ptp(list(places.values()), axis=0) + 1e-9
    taken: list[tuple[ndarray, float]] = []
    for name in names:
        at, half = places[name] / span, 0.007 * len(_short(name))
        if all(abs(at[0] - b[0]) > half + w or abs(at[1] - b[1]) > 0.028 for b, w in taken):
            taken.append((at, half))
            style: dict[str, Any] = {"fontsize": 7, "ha": "center", "parse_math": False}
            axes.annotate(
                _short(name), tuple(places[name]), (0, 4), textcoords="offset points", **style
            )
        if len(taken) == _MOST_LABELS:
            return


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= 18 else name[:17] + "…"
