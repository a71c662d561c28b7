"""One pass over the tiles of S for its large entries: rough products screen, float64 decides."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo import threads, workers
from lbo.linalg.compiled import kernel
from lbo.linalg.team import together
from lbo.memory import free_memory

if TYPE_CHECKING:
    from lbo.inputs.tiled.covariances import TiledCovariance

# Variables on a side of a tile. Its product then costs some 20 times the gathering of its columns.
TILE = 2048
# Tiles for each thread between two looks at the memory.
_TILES_PER_ROUND = 24
# What a pair costs in all: in the pass, in both triangles, and in the arrays of a sparse solver.
_BYTES_PER_PAIR = 250
# If more than this share of a tile passes the screen, its product in float64 is the cheaper test.
_CROWDED = 0.01
# The entries of a probe, and the fewest and the most variables whose rows it takes.
_PROBED_ENTRIES, _FEWEST_PROBED, _MOST_PROBED = 10_000_000, 64, 512


class TooManyPairs(MemoryError):
    """The entries above the level would not fit in memory."""

    def __init__(self, count: float) -> None:
        super().__init__(count)
        self.count = count


@dataclass(frozen=True)
class Pairs:
    """Every pair i < j with |Sᵢⱼ| above `level`, and its entry."""

    level: float
    i: ndarray
    j: ndarray
    values: ndarray

    def __len__(self) -> int:
        return len(self.values)

    def above(self, level: float) -> Self:
        """Those above a level that is no lower."""
        kept = np.abs(self.values) > level
        return type(self)(level, self.i[kept], self.j[kept], self.values[kept])

    def matrix(self, p: int) -> sparse.csr_array:
        """The entries in both triangles of a sparse matrix."""
        upper = sparse.csr_array((self.values, (self.i, self.j)), shape=(p, p))
        return sparse.csr_array(upper + upper.T)


class Probe:
    """Whole rows of |S| for a random few variables: what a pass would find, at a glance."""

    def __init__(self, S: "TiledCovariance") -> None:
        p = len(S)
        count = min(int(np.clip(_PROBED_ENTRIES // p, _FEWEST_PROBED, _MOST_PROBED)), p)
        self.variables = np.sort(np.random.default_rng(0).permutation(p)[:count])
        R = np.hstack([S.correlations(self.variables, tile, np.float32) for tile in tiles(p)])
        self.sizes = np.abs(R) * S.deviations[self.variables, None] * S.deviations
        self.sizes[np.arange(count), self.variables] = 0
        self._pairs_per_entry = p / count / 2

    def pairs_above(self, level: float) -> float:
        """About how many pairs of all S exceed the level."""
        return float(np.count_nonzero(self.sizes > level) * self._pairs_per_entry)

    def level_for(self, pairs: float) -> float:
        """The level that about so many pairs exceed."""
        below = self.sizes.size - 1 - int(pairs / self._pairs_per_entry)
        return float(np.partition(self.sizes, below, axis=None)[below]) if below >= 0 else 0.0


def tiles(p: int) -> list[ndarray]:
    """The variables of each side of a tile."""
    return np.split(np.arange(p), range(TILE, p, TILE))


def upper_tiles(p: int) -> Iterator[tuple[ndarray, ndarray]]:
    """The rows and columns of each tile above the diagonal, and on it, where they are one array."""
    return combinations_with_replacement(tiles(p), 2)


def most_pairs() -> float:
    """How many pairs the free memory can take through a solve."""
    return free_memory()[0] / _BYTES_PER_PAIR


def screened(S: "TiledCovariance", level: float) -> Pairs:
    """The pass. If the pairs are too many, a probe usually shows that before it begins."""
    p, room = len(S), most_pairs()
    if p * (p - 1) / 2 > room and (expected := Probe(S).pairs_above(level)) > room:
        raise TooManyPairs(expected)
    tasks = [(rows, columns, level) for rows, columns in upper_tiles(p)]
    found, count = [], 0
    for hits in S.each(_in_tile, tasks) if workers.on_cluster() else _in_threads(S, tasks):
        found.append(hits)
        count += len(hits[0])
        if count > room:
            raise TooManyPairs(count * len(tasks) / len(found))
    return Pairs(level, *(np.concatenate(column) for column in zip(*found, strict=True)))


def _in_threads(S: "TiledCovariance", tasks: list[Any]) -> Iterator[tuple[ndarray, ...]]:
    """A thread for each tile, since gathering and scanning would each keep to one core."""
    count = max(min(threads.available(), len(tasks) // 2), 1)
    at_once = _TILES_PER_ROUND * count
    for first in range(0, len(tasks), at_once):
        with threads.divided(count) as shared:
            calls = [partial(shared(_in_tile), task, S) for task in tasks[first : first + at_once]]
            found = together(*calls, most=count)
        yield from found


def _in_tile(tile: tuple[ndarray, ndarray, float], S: "TiledCovariance") -> tuple[ndarray, ...]:
    rows, columns, level = tile
    (R, error), sigma = S.rough_correlations(rows, columns), S.deviations
    places = np.empty((2, R.size), np.int32)
    unit = sigma[columns].max() or 1.0  # Keeps the deviations within the range of float32.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        limits = np.nan_to_num(level / (sigma[rows] * unit), nan=np.inf).astype(R.dtype)
    shares = (sigma[columns] / unit).astype(R.dtype)
    slack = R.dtype.type(error + 8 * np.finfo(R.dtype).eps)
    count = _exceeding(R, slack, shares, limits, rows[0] == columns[0], places)
    a, b = places[:, :count]
    i, j = rows[a].astype(np.int32), columns[b].astype(np.int32)
    if count > _CROWDED * R.size:
        values = S.correlations(rows, columns)[a, b] * (sigma[i] * sigma[j])
    else:
        values = S.entries(i, j)
    kept = np.abs(values) > level
    return i[kept], j[kept], values[kept]


@kernel
def _exceeding(
    R: ndarray, slack: float, shares: ndarray, limits: ndarray, upper: bool, places: ndarray
) -> int:
    """List the places where (|R| + slack)·share reaches the row's limit, and count them."""
    count = 0
    for a in range(len(R)):
        row, limit, any_hit = R[a], limits[a], False
        # This loop vectorises, and in most rows it finds nothing.
        for b in range(len(row)):
            any_hit |= (abs(row[b]) + slack) * shares[b] >= limit
        if not any_hit:
            continue
        for b in range(a + 1 if upper else 0, len(row)):
            if (abs(row[b]) + slack) * shares[b] >= limit:
                places[0, count], places[1, count] = a, b
                count += 1
    return count
