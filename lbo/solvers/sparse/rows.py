"""A sparse symmetric matrix that can grow in compiled code: its rows lie in one pool."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.linalg.compiled import exact_kernel, inlined, kernel
from lbo.linalg.sparse import row_entries
from lbo.linalg.team import in_parts

# The pool is this many times what its rows have room for. Pages that are never used cost nothing.
_POOL = 2.5
# The bytes that an entry takes at the worst: in a full pool, and in the next one.
BYTES_PER_ENTRY = 90


class Rows(NamedTuple):
    """Row i has `length[i]` unsorted entries from `start[i]` on, and room for `room[i]`.

    An entry's twin is entry number `twin` of the row `column`. The last row ends at `used[0]`.
    Columns and twins are unsigned, which spares the kernels a test for a negative index.
    """

    start: ndarray
    length: ndarray
    room: ndarray
    column: ndarray
    twin: ndarray
    value: ndarray
    used: ndarray

    @classmethod
    def of(cls, A: sparse.csr_array) -> "Rows":
        """From a symmetric matrix. Its stored zeros keep their places."""
        A.sort_indices()
        start, length = A.indptr[:-1].astype(np.int64), np.diff(A.indptr).astype(np.int64)
        # Row by row, the entries of a column come in the order of their twins.
        by_column = np.argsort(A.indices, kind="stable")
        twin = np.empty(A.nnz, np.uint32)
        twin[by_column] = np.arange(A.nnz) - np.repeat(start, length)
        column, used = A.indices.astype(np.uint32), np.array([A.nnz], np.int64)
        return cls(start, length, length, column, twin, A.data, used).repacked()

    def repacked(self, spare: int = 0) -> "Rows":
        """The same matrix in a new pool, with room to grow in each row and after the last."""
        room = self.length + self.length // 2 + 8
        ends = np.cumsum(room)
        size = int(_POOL * ends[-1]) + spare
        arrays = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size)
        packed = Rows(ends - room, self.length.copy(), room, *arrays, ends[-1:].copy())
        in_parts(partial(_copy_rows, self, packed), len(room), room.mean())
        return packed

    def matrix(self, scales: ndarray) -> sparse.csr_array:
        """For SciPy: a copy with the entries Aᵢⱼ·scaleᵢ·scaleⱼ."""
        p, ends = len(self.length), np.concatenate([[0], np.cumsum(self.length)])
        column, value = np.empty(ends[-1], np.int32), np.empty(ends[-1])
        in_parts(partial(_compress, self, scales, ends, column, value), p, self.length.mean())
        pointers = ends.astype(np.int32) if ends[-1] < 2**31 else ends
        return sparse.csr_array((value, column, pointers), shape=(p, p))


@inlined
def places(rows: Rows, i: int) -> range:
    """Where the entries of row i lie in the pool."""
    return range(np.uintp(rows.start[i]), np.uintp(rows.start[i] + rows.length[i]))


@inlined
def _copy_row(rows: Rows, i: int, to: Rows, start: int) -> None:
    for a, place in enumerate(places(rows, i)):
        new = np.uintp(start + a)
        to.column[new], to.twin[new] = rows.column[place], rows.twin[place]
        to.value[new] = rows.value[place]


@kernel
def _copy_rows(rows: Rows, to: Rows, first: int, last: int) -> None:
    for i in range(first, last):
        _copy_row(rows, i, to, to.start[i])


@exact_kernel
def _compress(
    rows: Rows,
    scales: ndarray,
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    first: int,
    last: int,
) -> None:
    for i in range(first, last):
        for a, place in enumerate(places(rows, i)):
            j, entry = rows.column[place], np.uintp(indptr[i] + a)
            indices[entry], data[entry] = j, rows.value[place] * (scales[i] * scales[j])


@inlined
def room_needed(rows: Rows, i: int, more: int) -> int:
    """What row i takes from the pool if it gets so many more entries: nothing if they fit."""
    length = rows.length[i] + more
    return 0 if length <= rows.room[i] else length + length // 2


@inlined
def make_room(rows: Rows, i: int, more: int) -> None:
    """Move row i to the end of the pool, if it has no room for so many more entries."""
    room = room_needed(rows, i, more)
    if room:
        new = rows.used[0]
        _copy_row(rows, i, rows, new)
        rows.start[i], rows.room[i], rows.used[0] = new, room, new + room


@inlined
def add_pair(rows: Rows, i: int, j: int) -> None:
    """Append zeros at (i, j) and (j, i) to two rows that have room for them."""
    start, length = rows.start, rows.length
    here, there = start[i] + length[i], start[j] + length[j]
    rows.column[here], rows.twin[here], rows.value[here] = j, length[j], 0.0
    rows.column[there], rows.twin[there], rows.value[there] = i, length[i], 0.0
    length[i], length[j] = length[i] + 1, length[j] + 1


@kernel
def clip_entries(
    rows: Rows,
    indptr: ndarray,
    indices: ndarray,
    low: ndarray,
    high: ndarray,
    first: int,
    last: int,
) -> None:
    """In these rows, clip the entries that a symmetric pattern lists, each to its own limits."""
    listed = np.full(len(rows.start), -1)
    for j in range(first, last):
        for entry in row_entries(indptr, j):
            listed[indices[entry]] = entry
        for place in places(rows, j):
            entry = listed[rows.column[place]]
            if entry >= indptr[j]:
                rows.value[place] = min(max(rows.value[place], low[entry]), high[entry])


@kernel
def list_large(
    rows: Rows,
    indptr: ndarray,
    indices: ndarray,
    scales: ndarray,
    level: float,
    first: int,
    last: int,
    pairs: ndarray,
) -> tuple[int, float]:
    """List these rows' pairs i < j outside a pattern whose size |entry|·scaleᵢ·scaleⱼ > level.

    Returns their number, and the largest size.
    """
    listed_in, found, largest = np.full(len(rows.start), -1, np.int32), 0, 0.0
    for i in range(first, last):
        for entry in row_entries(indptr, i):
            listed_in[indices[entry]] = i
        for place in places(rows, i):
            j = rows.column[place]
            size = abs(rows.value[place]) * scales[i] * scales[j]
            # Each test alone is hard to predict, but together they seldom hold.
            if (size > level) & (j > i) & (listed_in[j] != i):
                pairs[found, 0], pairs[found, 1] = i, j
                found, largest = found + 1, max(largest, size)
    return found, largest


@kernel
def errors_of_inverse(
    rows: Rows, X: tuple[ndarray, ndarray, ndarray], out: ndarray, first: int, last: int
) -> float:
    """For these rows: put EᵀC at the entries of X into `out`. Returns the trace of E = XC − I."""
    indptr, indices, data = X
    E, trace = np.zeros(len(rows.start)), 0.0
    for j in range(first, last):
        E[j] = -1.0
        for place in places(rows, j):
            value = rows.value[place]
            for entry in row_entries(indptr, rows.column[place]):
                E[np.uint32(indices[entry])] += data[entry] * value
        trace += E[j]
        for entry in row_entries(indptr, j):
            dot = 0.0
            for place in places(rows, indices[entry]):
                dot += rows.value[place] * E[rows.column[place]]
            out[entry] = dot
        for place in places(rows, j):
            for entry in row_entries(indptr, rows.column[place]):
                E[np.uint32(indices[entry])] = 0.0
    return trace
