"""Groups of variables that are linked more among themselves than their strengths would have it."""

from collections import defaultdict

import numpy as np
from numpy import ndarray
from scipy import sparse


def communities(links: sparse.csr_array) -> ndarray:
    """Louvain's method on symmetric non-negative weights: move nodes, merge groups, and repeat.

    Communities are numbered from 1 by falling size. A variable without an edge gets 0.
    """
    labels, merged = np.arange(links.shape[0]), links
    while merged.nnz:
        groups = np.unique(_best_moves(merged), return_inverse=True)[1]
        if groups.max() + 1 == len(groups):
            break
        members = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        labels, merged = groups[labels], sparse.csr_array(members.T @ merged @ members)
    linked = np.diff(links.indptr) > 0
    sizes = np.bincount(labels, linked)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where(linked, ranks[labels] + 1, 0)


def _best_moves(links: sparse.csr_array) -> list[int]:
    """Put each node in the neighbouring group that raises the modularity most, until none moves."""
    strengths = links.sum(1).tolist()
    starts, ends, weights = links.indptr.tolist(), links.indices.tolist(), links.data.tolist()
    groups, totals, whole = list(range(len(strengths))), strengths.copy(), sum(strengths)
    waiting = set(groups)
    while waiting:
        nodes, waiting = sorted(waiting), set()
        for node in nodes:
            span, own = slice(starts[node], starts[node + 1]), groups[node]
            ties: dict[int, float] = defaultdict(float, {own: 0.0})
            for other, weight in zip(ends[span], weights[span], strict=True):
                ties[groups[other]] += weight if other != node else 0.0
            totals[own] -= strengths[node]
            share = strengths[node] / whole
            gains = {group: tie - share * totals[group] for group, tie in ties.items()}
            best = max(gains, key=gains.__getitem__)
            # A gain that is only rounding could move a node to and fro for ever.
            if gains[best] > gains[own] + 1e-12 * whole:
                groups[node] = best
                waiting.update(ends[span])
            totals[groups[node]] += strengths[node]
    return groups
