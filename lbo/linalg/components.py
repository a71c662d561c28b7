"""Connected components of a thresholded matrix."""

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from lbo.linalg.blocks import suits_kernels
from lbo.linalg.compiled import as_array, as_rows, kernel
from lbo.linalg.deferral import SMALL_ENTRIES
from lbo.linalg.slabs import map_entries


def components(adjacency: Tensor, min_size: int = 1) -> list[Tensor]:
    """Partition the nodes of a symmetric Boolean (p, p) graph so that no edge joins two groups.

    Components smaller than `min_size` are pooled until their pool has that many nodes, which
    keeps the number of groups small. Each group is a sorted tensor of indices.
    """
    return pooled(_labels(adjacency.cpu().numpy()), min_size, adjacency.device)


def component_labels(S: Tensor, W: Tensor) -> np.ndarray:
    """The number of each variable's component in the graph |S| > W, counted from 0."""
    if not suits_kernels(S):
        return _labels(map_entries(lambda s, w: s.abs() > w, S, W).cpu().numpy())
    labels = np.empty(len(S), np.int64)
    _search(as_array(S), as_array(W), labels)
    return labels


def has_links(S: Tensor, W: Tensor) -> bool:
    """Whether |S| > W anywhere off the diagonal, in any matrix of a batch."""
    if S.is_cpu and S.dtype == torch.float64 and S.numel() > SMALL_ENTRIES:
        return _finds_link(as_array(S).reshape(-1, S.shape[-1]), as_rows(W))
    return bool((S.abs() > W).triu(1).any())


def pooled(labels: np.ndarray, min_size: int, device: torch.device) -> list[Tensor]:
    """The positions of each label, with rare labels pooled as in `components`."""
    sizes = np.bincount(labels)
    group_of, group, filled = np.empty_like(sizes), 0, 0
    for label in np.argsort(-sizes, kind="stable").tolist():
        if filled >= min_size:
            group, filled = group + 1, 0
        group_of[label], filled = group, filled + sizes[label]
    groups = group_of[labels]
    members = np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])
    return [torch.as_tensor(nodes, device=device) for nodes in members]


def _labels(edges: np.ndarray) -> np.ndarray:
    """Each node's component. SciPy labels them, but for the giant component of a dense graph.

    That is found by a breadth-first search of the dense rows, quicker than converting them.
    """
    p, degrees = len(edges), np.count_nonzero(edges, axis=1)
    unseen = np.ones(p, bool)
    layer = degrees.argmax(keepdims=True) if degrees.mean() > 10 else np.empty(0, int)
    while len(layer):
        unseen[layer] = False
        layer = np.flatnonzero(edges[layer].any(0) & unseen)
    labels, rest = np.zeros(p, int), np.flatnonzero(unseen)
    if len(rest):
        i, j = np.divmod(np.flatnonzero(edges[rest]), p)
        graph = coo_array((np.ones(len(i), bool), (rest[i], j)), shape=(p, p))
        labels[rest] = 1 + connected_components(graph, directed=False)[1][rest]
    return np.unique(labels, return_inverse=True)[1]


@kernel
def _finds_link(S: np.ndarray, W: np.ndarray) -> bool:
    rows, p = S.shape
    for row in range(rows):
        weights, links = W[row % len(W)], 0
        for j in range(np.uintp(row % p + 1), np.uintp(p)):
            links += abs(S[row, j]) > weights[j]
        if links:
            return True
    return False


@kernel
def _search(S: np.ndarray, W: np.ndarray, labels: np.ndarray) -> None:
    """Breadth-first search. `order` holds the visited variables first, and then the unvisited.

    A row is read only at the unvisited variables, so a giant component reads little of S.
    """
    p = len(S)
    order, reached, label = np.arange(p), 0, -1
    for head in range(p):
        if head == reached:
            reached, label = reached + 1, label + 1
        i = np.uintp(order[head])
        labels[i] = label
        for a in range(reached, p):
            j = np.uintp(order[a])
            if abs(S[i, j]) > W[i, j]:
                order[a], order[reached] = order[reached], j
                reached += 1
