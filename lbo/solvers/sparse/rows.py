"""A sparse symmetric matrix that can grow in compiled code: its rows lie in one pool."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.linalg.compiled import kernel, subroutine

# The pool is this many times what its rows have room for. Pages that are never used cost nothing.
_POOL = 2.5
# The bytes that an entry takes at the worst: in a full pool, and in the next one.
BYTES_PER_ENTRY = 90


class Rows(NamedTuple):
    """Row i has `length[i]` unsorted entries from `start[i]` on, and room for `room[i]`.

    An entry's twin is entry number `twin` of the row `column`. The last row ends at `used[0]`.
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
        twin = np.empty(A.nnz, np.int32)
        twin[by_column] = np.arange(A.nnz) - np.repeat(start, length)
        column, used = A.indices.astype(np.int32), np.array([A.nnz], np.int64)
        return cls(start, length, length, column, twin, A.data, used).repacked()

    def repacked(self, spare: int = 0) -> "Rows":
        """The same matrix in a new pool, with room to grow in each row and after the last."""
        room = self.length + self.length // 2 + 8
        ends = np.cumsum(room)
        size = int(_POOL * ends[-1]) + spare
        arrays = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size)
        packed = Rows(ends - room, self.length.copy(), room, *arrays, ends[-1:].copy())
        for name in ("column", "twin", "value"):
            _copy(self.start, self.length, getattr(self, name), packed.start, getattr(packed, name))
        return packed

    def matrix(self) -> sparse.csr_array:
        """A copy, for SciPy."""
        ends = np.concatenate([[0], np.cumsum(self.length)])
        column, value = np.empty(ends[-1], np.int32), np.empty(ends[-1])
        _copy(self.start, self.length, self.column, ends, column)
        _copy(self.start, self.length, self.value, ends, value)
        pointers = ends.astype(np.int32) if ends[-1] < 2**31 else ends
        return sparse.csr_array((value, column, pointers), shape=(len(self.length),) * 2)


@kernel
def _copy(
    start: ndarray, length: ndarray, source: ndarray, new_start: ndarray, to: ndarray
) -> None:
    for i in range(len(length)):
        for a in range(length[i]):
            to[new_start[i] + a] = source[start[i] + a]


@subroutine
def room_needed(rows: Rows, i: int, more: int) -> int:
    """What row i takes from the pool if it gets so many more entries: nothing if they fit."""
    length = rows.length[i] + more
    return 0 if length <= rows.room[i] else length + length // 2


@subroutine
def make_room(rows: Rows, i: int, more: int) -> None:
    """Move row i to the end of the pool, if it has no room for so many more entries."""
    room = room_needed(rows, i, more)
    if room:
        old, new = rows.start[i], rows.used[0]
        for a in range(rows.length[i]):
            rows.column[new + a] = rows.column[old + a]
            rows.twin[new + a] = rows.twin[old + a]
            rows.value[new + a] = rows.value[old + a]
        rows.start[i], rows.room[i], rows.used[0] = new, room, new + room


@kernel
def clip_entries(
    rows: Rows, indptr: ndarray, indices: ndarray, low: ndarray, high: ndarray
) -> None:
    """Clip the entries that a symmetric pattern lists, each to its own limits."""
    start, length, _, column, _, value, _ = rows
    listed = np.full(len(start), -1)
    for j in range(len(start)):
        for entry in range(indptr[j], indptr[j + 1]):
            listed[indices[entry]] = entry
        for place in range(start[j], start[j] + length[j]):
            entry = listed[column[place]]
            if entry >= indptr[j]:
                value[place] = min(max(value[place], low[entry]), high[entry])


@kernel
def list_large(
    rows: Rows, indptr: ndarray, indices: ndarray, scales: ndarray, level: float, pairs: ndarray
) -> int:
    """Count the pairs outside a pattern with |entry|·scaleᵢ·scaleⱼ > level, and list what fit."""
    start, length, _, column, _, value, _ = rows
    listed_in, found = np.full(len(start), -1), 0
    for j in range(len(start)):
        for entry in range(indptr[j], indptr[j + 1]):
            listed_in[indices[entry]] = j
        for place in range(start[j], start[j] + length[j]):
            i = column[place]
            if i > j and abs(value[place]) * scales[i] * scales[j] > level and listed_in[i] != j:
                if found < len(pairs):
                    pairs[found, 0], pairs[found, 1] = j, i
                found += 1
    return found


@kernel
def errors_of_inverse(
    rows: Rows, X: tuple[ndarray, ndarray, ndarray], first: int, last: int, E: ndarray, out: ndarray
) -> float:
    """For these rows: put EᵀC at the entries of X into `out`, and return the trace of E = XC − I.

    The argument `E` is a column of zeros to work in.
    """
    start, length, _, column, _, value, _ = rows
    indptr, indices, data = X
    trace = 0.0
    for j in range(first, last):
        E[j] = -1.0
        for place in range(start[j], start[j] + length[j]):
            for entry in range(indptr[column[place]], indptr[column[place] + 1]):
                E[indices[entry]] += data[entry] * value[place]
        trace += E[j]
        for entry in range(indptr[j], indptr[j + 1]):
            m, dot = indices[entry], 0.0
            for place in range(start[m], start[m] + length[m]):
                dot += value[place] * E[column[place]]
            out[entry] = dot
        for m in column[start[j] : start[j] + length[j]]:
            for entry in range(indptr[m], indptr[m + 1]):
                E[indices[entry]] = 0.0
    return trace
