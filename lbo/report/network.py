"""A fitted network as a graph: its nodes' figures, the edges to draw, and where the nodes go."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from lbo.report.communities import communities

# A browser redraws this many lines at once, and more would only darken the picture.
_MOST_DRAWN = 12_000
# Weaker edges than these would add minutes to the search for communities, and little else.
_MOST_GROUPED = 200_000
_STEPS = 250
# Each step repels every node from this many others, so its cost grows with p and not with p².
_REPELLERS = 300


@dataclass(frozen=True)
class Network:
    """`ends`, of shape (edges, 2), `weights` and `estimates` are in the order of the edges' table.

    `estimates` are the values to draw: those that were tested if tests chose the edges, and
    otherwise the weights.
    `drawn` indexes the edges of the picture, and `places` holds each node's x and y in it.
    """

    names: list[str]
    ends: ndarray
    weights: ndarray
    estimates: ndarray
    community: ndarray
    components: ndarray
    drawn: ndarray
    places: ndarray

    @classmethod
    def of(cls, names: list[str], edges: pd.DataFrame, is_tested: bool = False) -> Self:
        """From the edges, strongest first: `source`, `target`, `weight`, and any `debiased`."""
        index, weights = pd.Index(names), edges["weight"].to_numpy(float)
        ends = np.column_stack([index.get_indexer(edges[end]) for end in ("source", "target")])
        drawn, grouped = (
            _backbone(ends, len(names), most) for most in (_MOST_DRAWN, _MOST_GROUPED)
        )
        shown, links = (_links(ends[k], np.abs(weights[k]), len(names)) for k in (drawn, grouped))
        community, components = communities(links), connected_components(links)[1]
        estimates = edges["debiased"].to_numpy(float) if is_tested else weights
        places = _places(shown, community)
        return cls(names, ends, weights, estimates, community, components, drawn, places)

    @property
    def degree(self) -> ndarray:
        return np.bincount(self.ends.ravel(), minlength=len(self.names))

    @property
    def strength(self) -> ndarray:
        """The sum of each node's absolute weights."""
        return np.bincount(self.ends.ravel(), np.abs(self.weights).repeat(2), len(self.names))

    def nodes(self) -> pd.DataFrame:
        figures = {"degree": self.degree, "strength": self.strength, "community": self.community}
        return pd.DataFrame({"name": self.names, **figures})


def _links(ends: ndarray, weights: ndarray, p: int) -> sparse.csr_array:
    # SciPy's graph routines take 32-bit indices only.
    upper = sparse.csr_array((weights, tuple(ends.T.astype(np.int32))), shape=(p, p))
    return sparse.csr_array(upper + upper.T)


def _backbone(ends: ndarray, p: int, most: int) -> ndarray:
    """The strongest edges, and those without which a component would fall apart."""
    if len(ends) <= most:
        return np.arange(len(ends))
    ranks = minimum_spanning_tree(_links(ends, np.arange(len(ends)) + 1.0, p)).data
    return np.union1d(np.arange(max(most - len(ranks), 0)), ranks.astype(int) - 1)


def _places(links: sparse.csr_array, community: ndarray) -> ndarray:
    """Each component in a square whose area follows its size, packed in rows, largest first."""
    labels = connected_components(links)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    parts = sorted(np.split(order, sizes.cumsum()[:-1]), key=len, reverse=True)
    # A lone node needs less room than one whose edges and name must be seen.
    sides = [math.sqrt(len(part)) + 0.4 if len(part) > 1 else 0.7 for part in parts]
    height = max(sides[0], math.sqrt(np.sum(np.square(sides)) / 1.5))
    places, x, y, width = np.zeros((len(labels), 2)), 0.0, 0.0, 0.0
    for part, side in zip(parts, sides, strict=True):
        if y and y + side > 1.01 * height:
            x, y, width = x + width, 0.0, 0.0
        inside = _forces(links[part][:, part], community[part]) if len(part) > 1 else 0
        places[part] = np.array([x + side / 2, -y - side / 2]) + inside * (side - 0.7) / 2
        y, width = y + side, max(width, side)
    return places


def _forces(links: sparse.csr_array, community: ndarray) -> ndarray:
    """A connected graph within ±1: edges pull in proportion to length, and all nodes repel."""
    n, rng = links.shape[0], np.random.default_rng(0)
    if n <= 3:
        angles = 2 * np.pi * np.arange(n) / n + 0.5
        return np.column_stack([np.cos(angles), np.sin(angles)])
    links = (links / links.data.mean()).astype(np.float32)
    strengths = links.sum(1)[:, None]
    charges = (1 + strengths[:, 0]) / np.float32(1 + strengths.mean())
    homes = rng.standard_normal((community.max() + 1, 2))[community]
    at = (math.sqrt(n) * (homes + 0.3 * rng.standard_normal((n, 2)))).astype(np.float32)
    for heat in np.geomspace(0.5, 0.002, _STEPS if n > 12 else _STEPS // 4).tolist():
        others = rng.choice(n, min(n, _REPELLERS), replace=False)
        squares = np.sum(at**2, 1)
        distances = np.maximum(squares[:, None] + squares[others] - 2 * at @ at[others].T, 0.05)
        push = charges[others] * (n / len(others)) / distances
        repulsion = charges[:, None] * (at * push.sum(1, keepdims=True) - push @ at[others])
        # A weak pull to the centre keeps long chains from leaving the picture.
        move = (repulsion + links @ at - strengths * at - 0.05 * at) / (1 + strengths)
        lengths = np.linalg.norm(move, axis=1, keepdims=True) + 1e-9
        at += move * np.minimum(1, heat * math.sqrt(squares.mean()) / lengths)
    at = at - at.mean(0)
    at = at @ np.linalg.svd(at, full_matrices=False)[2].T
    at -= (at.max(0) + at.min(0)) / 2
    return at / np.maximum(np.abs(at).max(0), 0.6 * np.abs(at).max())
