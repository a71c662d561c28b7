"""The answer to a problem from samples, and the parts that it is put together from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.inputs.tiled import TiledCovariance
from lbo.problems.tiled import Terms
from lbo.solvers.solution import Solution, Status
from lbo.solvers.sparse.packed import PackedCore


@dataclass(frozen=True)
class Part:
    """The answer on some `variables`, whose order its sparse matrices follow.

    `gap` is absolute. For a covariance, `objective` leaves out the constant ½‖S‖², and `scale` is
    a lower bound on it with that. `core` and `lift` are those of `SparseDual`. A dense C is
    `packed`, and then `core` is None.
    """

    variables: ndarray
    matrix: Any
    core: Any
    objective: float
    gap: float
    status: Status
    n_iter: int
    solver: str
    scale: float = 0.0
    lift: Any = None
    logdet: float = math.nan
    n_stages: int = 0
    packed: PackedCore | None = None


class SparseDual:
    """The dual point U, held as its sparse difference from S.

    For a precision, U = core − S: `core` is the covariance C of the certificate. For a covariance,
    U = S − core + lift·liftᵀ.

    Attributes
    ----------
    implied : list of arrays
        The variables of each component whose C is dense. `core` is empty there, and `core_block`
        gives C. The inverse of the answer, moved into |C − S| ≤ W, implies another that serves.
    """

    def __init__(self, parts: Sequence[Part], terms: Terms, S: TiledCovariance | None) -> None:
        self._parts, self._terms, self._S = parts, terms, S
        self.shape = (sum(len(part.variables) for part in parts),) * 2
        self.implied = [np.sort(part.variables) for part in parts if part.core is None]

    @cached_property
    def core(self) -> sparse.csr_array:
        """Symmetric, of shape (p, p)."""
        kept = [(part.variables, part.core) for part in self._parts if part.core is not None]
        return assembled(kept, self.shape[0])

    @cached_property
    def lift(self) -> sparse.csr_array:
        """A factor of the floor's multiplier in the large components, with p rows."""
        p = self.shape[0]
        factors = [sparse.csr_array((p, 0))]
        for part in (part for part in self._parts if part.lift is not None):
            V = sparse.coo_array(part.lift)
            entries = V.data, (part.variables[V.row], V.col)
            factors.append(sparse.csr_array(entries, shape=(p, V.shape[1])))
        return sparse.csr_array(sparse.hstack(factors))

    def core_block(self, rows: Any, columns: Any) -> ndarray:
        """The core at these variables' rows and columns, as an array, dense components included."""
        everything = np.arange(self.shape[0])
        rows, columns = everything[rows], everything[columns]
        block = self.core[rows][:, columns].toarray()
        for part in (part for part in self._parts if part.core is None):
            place = np.full(len(everything), -1)
            place[part.variables] = np.arange(len(part.variables))
            inside = np.flatnonzero(place[columns] >= 0)
            for a in np.flatnonzero(place[rows] >= 0):
                if part.packed is None:
                    raise ValueError(
                        "This solution has no C for its dense component, since it is unfinished "
                        "or was stored by an earlier release. Solve the problem again."
                    )
                block[a, inside] = part.packed.row(place[rows[a]], place[columns[inside]])
        return block

    def without_dense_cores(self) -> "SparseDual":
        """A copy that is small enough to keep for every fold of a search."""
        parts = [replace(part, packed=None) for part in self._parts]
        return SparseDual(parts, self._terms, self._S)

    def without_samples(self) -> "SparseDual":
        """A copy that holds no reference to the samples, and so has no `toarray`."""
        return SparseDual(self._parts, self._terms, None)

    def toarray(self) -> ndarray:
        """The dense U, where there is the memory for it."""
        if self._S is None:
            raise ValueError("This dual point does not keep the samples. Use `core_block`.")
        everything = np.arange(self.shape[0])
        U, penalty = self._S.block(everything), self._terms.weights(everything)
        core = sparse.coo_array(self.core)
        U[core.row, core.col] -= core.data
        if self._terms.is_precision:
            np.negative(U, out=U)
        else:
            Z = self.lift @ self.lift.T
            U += ((Z + Z.T) / 2).toarray()
        for part in (part for part in self._parts if part.core is None):
            if part.packed is not None:
                places = np.arange(len(part.variables))
                for place, variable in enumerate(part.variables):
                    U[variable, part.variables] += part.packed.row(place, places)
                continue
            block, X = np.ix_(part.variables, part.variables), part.matrix.toarray()
            inverse = np.linalg.inv(X)
            edge = np.copysign(self._terms.weights(part.variables), X)
            U[block] = np.where(X == 0, U[block] + (inverse + inverse.T) / 2, edge)
        np.fill_diagonal(U, 0)
        return np.clip(U, -penalty, penalty, out=U)

    def __array__(self, dtype: Any = None, copy: Any = None) -> ndarray:
        return np.asarray(self.toarray(), dtype)


@dataclass(frozen=True)
class SparseSolution(Solution):
    """A `Solution` whose `matrix` is a `scipy.sparse.csr_array`, and whose `dual` a `SparseDual`.

    `gap` is an upper bound on the relative duality gap, and `history` has one record.

    Attributes
    ----------
    components : array of int
        The sizes of the independent problems that were solved, the largest first.
    logdet : float
        For a precision, the log determinant of `matrix`.
    """

    components: ndarray = field(repr=False)
    logdet: float = field(repr=False)


def assembled(blocks: Sequence[tuple[ndarray, Any]], p: int) -> sparse.csr_array:
    """One (p, p) matrix from sparse blocks on separate sets of variables."""
    rows, columns, values = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [np.zeros(0)]
    for variables, block in blocks:
        entries, names = sparse.coo_array(block), variables.astype(np.int32)
        rows.append(names[entries.row])
        columns.append(names[entries.col])
        values.append(entries.data)
    places = np.concatenate(rows), np.concatenate(columns)
    matrix = sparse.csr_array((np.concatenate(values), places), shape=(p, p))
    matrix.eliminate_zeros()
    return matrix
