"""Connected components of a thresholded matrix."""

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor


def components(adjacency: Tensor, min_size: int = 1) -> list[Tensor]:
    """Partition the nodes of a symmetric Boolean (p, p) graph so that no edge joins two groups.

    Components smaller than `min_size` are pooled until their pool has that many nodes, which
    keeps the number of groups small. Each group is a sorted tensor of indices.
    """
    labels = _labels(adjacency.cpu().numpy())
    sizes = np.bincount(labels)
    group_of, group, filled = np.empty_like(sizes), 0, 0
    for label in np.argsort(-sizes, kind="stable").tolist():
        if filled >= min_size:
            group, filled = group + 1, 0
        group_of[label], filled = group, filled + sizes[label]
    groups = group_of[labels]
    members = np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])
    return [torch.as_tensor(nodes, device=adjacency.device) for nodes in members]


def _labels(edges: np.ndarray) -> np.ndarray:
    """A giant component is searched on the dense rows: converting it for SciPy would cost more."""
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
