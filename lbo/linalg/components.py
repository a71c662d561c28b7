"""Connected components of a thresholded matrix."""

import numpy as np
import torch
from torch import Tensor


def components(adjacency: Tensor, min_size: int = 1) -> list[Tensor]:
    """Partition the nodes of a symmetric Boolean (p, p) graph so that no edge joins two groups.

    Components smaller than `min_size` are pooled until their pool has that many nodes, which
    keeps the number of groups small. Each group is a sorted tensor of indices.
    """
    groups: list[np.ndarray] = []
    for component in sorted(_search(adjacency.cpu().numpy()), key=len, reverse=True):
        if groups and len(groups[-1]) < min_size:
            groups[-1] = np.concatenate([groups[-1], component])
        else:
            groups.append(component)
    return [torch.as_tensor(np.sort(group), device=adjacency.device) for group in groups]


def _search(edges: np.ndarray) -> list[np.ndarray]:
    """Breadth first on the dense rows: converting them for SciPy would cost more than this."""
    unseen, found = np.ones(len(edges), bool), []
    for root in range(len(edges)):
        layers = [np.array([root])] if unseen[root] else []
        while layers and len(layers[-1]):
            unseen[layers[-1]] = False
            layers.append(np.flatnonzero(edges[layers[-1]].any(0) & unseen))
        found += [np.concatenate(layers)] if layers else []
    return found
