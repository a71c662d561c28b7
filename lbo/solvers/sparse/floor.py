"""The covariance problem on one large component: its answer for a given multiplier of the floor.

For any Z = VVᵀ, the thresholded S + Z minimises the Lagrangian. A shift δ makes that X feasible,
at the gap ⟨Z, X − floor·I⟩ + δ·tr Z + pδ²/2.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.linalg.sparse_cholesky import is_definite
from lbo.problems.covariance import affordable_shift
from lbo.solvers.solution import Status
from lbo.solvers.sparse.component import Component
from lbo.solvers.sparse.solution import Part

# The shifts that are tried, as shares of the largest that the tolerance allows.
_SHIFTS = (1.0, 0.03)


class Entries(NamedTuple):
    """S at some pairs i ≤ j, each once."""

    i: ndarray
    j: ndarray
    S: ndarray

    @classmethod
    def screened(cls, component: Component) -> "Entries":
        """The diagonal, and all that the pass found."""
        variances = sparse.diags_array(component.deviations**2)
        upper = sparse.coo_array(sparse.triu(component.entries) + variances)
        return cls(upper.row.astype(np.int64), upper.col.astype(np.int64), upper.data)

    @classmethod
    def merged(cls, lists: list["Entries"], p: int) -> tuple["Entries", ndarray]:
        """Row by row, and where each pair stood first among them all."""
        i, j, S = map(np.concatenate, zip(*lists, strict=True))
        first = np.unique(i * p + j, return_index=True)[1]
        return cls(i[first], j[first], S[first]), first


class Lifted:
    """X for a dense or sparse factor V, from Z at entries that include all non-zeros of X."""

    def __init__(self, component: Component, entries: Entries, Z: ndarray, V: Any) -> None:
        self.component, self.V, self.floor = component, V, component.terms.floor or 0.0
        (i, j, S), p = entries, len(component)
        weights, twice = np.where(i == j, 0, component.terms.penalty), np.where(i == j, 1, 2)
        x = S + Z - np.clip(S + Z, -weights, weights)
        half = sparse.csr_array((x * twice / 2, (i, j)), shape=(p, p))
        self.X = sparse.csr_array(half + half.T)
        self._objective = float(twice @ (x * x / 2 - x * S + weights * np.abs(x)))
        self._trace = float((V * V).sum())
        self._slack = float((V * (self.X @ V)).sum()) - self.floor * self._trace

    @classmethod
    def not_at_all(cls, component: Component) -> "Lifted":
        """The thresholded S."""
        entries = Entries.screened(component)
        return cls(component, entries, np.zeros(len(entries.S)), np.zeros((len(component), 0)))

    def largest_shift(self, allowance: float) -> float:
        """The shift at which the gap is the allowance."""
        return affordable_shift(allowance - self._slack, self._trace, len(self.component))

    def clears(self, shift: float) -> bool:
        """Whether this shift makes X feasible."""
        return is_definite(self.X, self.floor - shift)

    def certified_shift(self, allowance: float) -> float | None:
        """A small shift that makes X feasible within the allowance, if there is one."""
        largest, shift = self.largest_shift(allowance), None
        for share in _SHIFTS if largest > 0 else ():
            if not self.clears(share * largest):
                break
            shift = share * largest
        return shift

    def feasible_shift(self, first: float) -> float:
        """A shift that makes X feasible: the first of the rising ones that are tried."""
        shift = max(first, 1e-9 * float(self.X.diagonal().max()))
        while not self.clears(shift):
            shift *= 4
        return shift

    def part(self, shift: float, status: Status, n_iter: int, name: str) -> Part:
        p = len(self.component)
        cost = shift * self._trace + p * shift**2 / 2
        shifted = sparse.csr_array(self.X + shift * sparse.eye_array(p))
        values = self._objective + cost, abs(self._slack + cost), status, n_iter, name
        return Part(self.component.variables, shifted, self.X, *values, lift=self.V)

    def unfinished(self, allowance: float, status: Status, n_iter: int, name: str) -> Part:
        """A feasible answer, with its true gap."""
        return self.part(self.feasible_shift(self.largest_shift(allowance)), status, n_iter, name)
