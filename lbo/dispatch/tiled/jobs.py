"""Split a problem from samples into independent jobs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse import csgraph

from lbo.inputs.tiled import Pairs
from lbo.solvers.sparse.solution import SparseSolution

# Components of up to so many variables are solved in batches of one size, of about so many entries.
_BATCHED_UP_TO, _ENTRIES_PER_BATCH = 64, 1_000_000


@dataclass(frozen=True)
class Job:
    """One component, or a batch with a row of `variables` for each.

    One component also has its screened `entries` of S, and may have an earlier answer's matrix
    and `core` on it.
    """

    variables: ndarray
    entries: sparse.csr_array | None = None
    previous: tuple[sparse.csr_array, sparse.csr_array] | None = None


def component_labels(pairs: Pairs, p: int) -> ndarray:
    """For each variable, the number of its connected component."""
    graph = sparse.coo_array((np.ones(len(pairs), bool), (pairs.i, pairs.j)), shape=(p, p))
    return csgraph.connected_components(graph, directed=False)[1]


def jobs(labels: ndarray, screened: Pairs, init: SparseSolution | None) -> Iterator[Job]:
    """The largest first, so that a cluster does not end by waiting for it."""
    sizes = np.bincount(labels)[labels]
    entries = screened.matrix(len(labels))
    for size in np.unique(sizes)[::-1].tolist():
        variables = np.flatnonzero(sizes == size)
        members = variables[np.argsort(labels[variables], kind="stable")].reshape(-1, size)
        if size > _BATCHED_UP_TO:
            yield from (_single(component, entries, init) for component in members)
            continue
        count = _ENTRIES_PER_BATCH // size**2
        yield from (Job(members[first : first + count]) for first in range(0, len(members), count))


def _single(variables: ndarray, entries: sparse.csr_array, init: SparseSolution | None) -> Job:
    variables = variables[_local_order(entries[variables][:, variables])]
    previous = None
    if init is not None:
        X, core = (A[variables][:, variables] for A in (init.matrix, init.dual.core))
        previous = (X, core) if core.diagonal().all() else None
    return Job(variables, entries[variables][:, variables], previous)


def _local_order(entries: sparse.csr_array) -> ndarray:
    """Depth first along the strongest links, so that a sweep finds its neighbours in the cache."""
    lengths = sparse.csr_array(sparse.triu(entries))
    lengths.data = 1 / np.abs(lengths.data)
    tree = csgraph.minimum_spanning_tree(sparse.csr_matrix(lengths))
    return csgraph.depth_first_order(tree, 0, directed=False, return_predecessors=False)
