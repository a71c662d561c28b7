"""Connected components of a thresholded matrix."""

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor


def components(adjacency: Tensor, min_size: int = 1) -> list[Tensor]:
    """Partition the nodes of a symmetric Boolean (p, p) graph so that no edge joins two groups.

    Components smaller than `min_size` are pooled until their pool has that many nodes, which
    keeps the number of groups small. Each group is a sorted tensor of indices.
    """
    graph = csr_array(adjacency.cpu().numpy())
    # On a symmetric graph the strong components are the same, and need no transpose.
    _, labels = connected_components(graph, connection="strong")
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    groups: list[np.ndarray] = []
    for component in sorted(members, key=len, reverse=True):
        if groups and len(groups[-1]) < min_size:
            groups[-1] = np.concatenate([groups[-1], component])
        else:
            groups.append(component)
    return [torch.as_tensor(np.sort(group), device=adjacency.device) for group in groups]
