"""What each row adds to the errors of polychoric correlations, and of regressions on them.

To first order a correlation's error is Σ w·ψ, where w is a row's weight and ψ its influence. For
two items, ψ is looked up in a table by the row's answers. For any other pair, it is the influence
on a Pearson correlation and on the attenuations by which that is divided.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray

from lbo.inputs import moments
from lbo.inputs.cross_tables import CrossTables
from lbo.inputs.polychoric import Polychoric
from lbo.linalg.compiled import inlined, kernel
from lbo.linalg.deferral import entrywise, interpretable

# In a resample, a pair may share no row.
_LEAST_TOTAL = 1e-12
# Most pairs come up in many regressions, so this many of the latest influences are kept.
_KEPT = 1 << 21


class Rows(NamedTuple):
    """What ψ depends on in each row, as arrays of shape (p, n) that are finite at the gaps."""

    codes: ndarray
    standardised: ndarray
    present: ndarray
    on_log_attenuation: ndarray


class Pairs(NamedTuple):
    """What ψ depends on in each pair. `totals` are the weights of the rows that have both."""

    R: ndarray
    totals: ndarray
    attenuation: ndarray
    table_of: ndarray
    tables: ndarray


@dataclass(frozen=True)
class Influences:
    """Each method gives ψ along its last axis, with an entry for each of `weights`.

    `expected` is each correlation's Σ w·ψ² under the model, which rare answers may not show.
    `repeats` is how many of the table's rows each of these stands for.
    """

    cross_tables: CrossTables
    pairs: Pairs
    expected: ndarray
    rows: Rows
    weights: ndarray
    repeats: float = 1.0

    @classmethod
    def of(cls, polychoric: Polychoric, weights: ndarray | None) -> Self:
        R, cross_tables, attenuation = polychoric.R, polychoric.tables, polychoric.attenuation
        present = 1.0 * ~np.isnan(polychoric.answers)
        totals = np.maximum(moments.products(present, present, weights), _LEAST_TOTAL)
        expected = ((1 - R**2) / np.outer(attenuation, attenuation)) ** 2 / totals
        (i, j), size = polychoric.item_pairs, polychoric.items.levels + 1
        table_of, tables = np.full(R.shape, -1), np.empty((len(i), size, size), np.float32)
        table_of[i, j] = table_of[j, i] = np.arange(len(i))
        for some in cross_tables.batches():
            k, m = i[some], j[some]
            tables[some], expected[k, m] = cross_tables.influence(some, R[k, m])
        expected[j, i] = expected[i, j]
        pairs, rows = Pairs(R, totals, attenuation, table_of, tables), _rows(polychoric, weights)
        weights = np.ones(len(present)) if weights is None else weights
        return cls(cross_tables, pairs, expected, rows, weights.astype(np.float32))

    def of_sample(self, count: int) -> Self:
        """Of at most so many rows, which are the same each time."""
        if count >= (n := len(self.weights)):
            return self
        chosen = np.random.default_rng(0).choice(n, count, replace=False)
        rows = Rows(*(np.ascontiguousarray(columns[:, chosen]) for columns in self.rows))
        return replace(self, rows=rows, weights=self.weights[chosen], repeats=n / count)

    def on_correlation(self, members: ndarray, rho: ndarray | None = None) -> ndarray:
        """Of the first two columns in each line of `members`: at `rho`, or else as estimated."""
        i, j = members.T[:2]
        positions = self.pairs.table_of[i, j]
        are_items = positions >= 0
        if rho is None:
            rho, tables = self.pairs.R[i, j], self.pairs.tables[positions[are_items]]
        else:
            tables, _ = self.cross_tables.influence(positions[are_items], rho[are_items])
        found = np.empty((len(members), len(self.weights)), np.float32)
        _on_correlation(self.rows, self.pairs, members, rho, tables.astype(np.float32), found)
        return found

    def on_residuals(self, members: ndarray, slopes: ndarray) -> ndarray:
        """On the covariance and the two variances of the first two `members`, given the others.

        `slopes` are those of the two regressions, of shape (lines, others, 2). What comes through
        the first two members' own correlation is left out.
        """
        identities = np.broadcast_to(np.eye(2), (len(members), 2, 2))
        coefficients = np.ascontiguousarray(np.concatenate([identities, -slopes], 1))
        found = np.zeros((len(members), 3, len(self.weights)), np.float32)
        _on_residuals(self.rows, self.pairs, members, coefficients, *self._kept, found)
        return found

    def total(self, values: ndarray) -> ndarray:
        """The weighted sum over all the rows of the table."""
        return self.repeats * (values @ self.weights).astype(float)

    def covariances(self, psi: ndarray) -> ndarray:
        """Of the errors that have these influences, of shape (lines, errors, rows)."""
        weighted = psi * self.weights
        return self.repeats * (weighted @ weighted.swapaxes(1, 2)).astype(float)

    @cached_property
    def _kept(self) -> tuple[ndarray, ndarray]:
        """Slots for a pair's ψ, and the number of the pair that each one holds."""
        n = len(self.weights)
        slots = min(math.ceil(_KEPT / n), math.comb(len(self.expected), 2))
        return np.empty((slots, n), np.float32), np.full(slots, -1)


def _rows(polychoric: Polychoric, weights: ndarray | None) -> Rows:
    items, is_item = polychoric.items, polychoric.is_item
    present = ~np.isnan(polychoric.answers).T
    standardised = np.nan_to_num(moments.standardised(polychoric.answers, weights)).T
    codes, on_log_attenuation = np.zeros(present.shape, np.uint8), np.zeros(present.shape)
    codes[is_item] = items.codes
    # The attenuation is Σφ(τ) over the deviation, and the slope of φ(τ) in the share below is −τ.
    slopes = -items.thresholds[:, 1:-1] / items.densities.sum(1, keepdims=True)
    by_level = items.threshold_influence(np.arange(len(slopes)), slopes)
    on_log_deviation = (standardised**2 - present)[is_item] / (2 * items.totals[:, None])
    on_log_attenuation[is_item] = np.take_along_axis(by_level, items.codes, 1) - on_log_deviation
    figures = (standardised, present, on_log_attenuation)
    return Rows(codes, *(np.ascontiguousarray(each, np.float32) for each in figures))


@interpretable
@kernel
def _on_residuals(
    rows: Rows,
    pairs: Pairs,
    members: ndarray,
    coefficients: ndarray,
    kept: ndarray,
    held: ndarray,
    found: ndarray,
) -> None:
    """With the coefficients u and v, the three are uᵀΨv, uᵀΨu and vᵀΨv. Ψ has a zero diagonal."""
    for line in range(len(members)):
        u, v = coefficients[line, :, 0], coefficients[line, :, 1]
        on_covariance, on_first, on_second = found[line, 0], found[line, 1], found[line, 2]
        for a in range(2, len(u)):
            for b in range(a):
                psi = kept[_slot(rows, pairs, members[line, a], members[line, b], kept, held)]
                both = np.float32(u[a] * v[b] + u[b] * v[a])
                first, second = np.float32(2 * u[a] * u[b]), np.float32(2 * v[a] * v[b])
                for row in entrywise(len(psi)):
                    on_covariance[row] += both * psi[row]
                    on_first[row] += first * psi[row]
                    on_second[row] += second * psi[row]


@interpretable
@kernel
def _on_correlation(
    rows: Rows, pairs: Pairs, members: ndarray, rho: ndarray, tables: ndarray, found: ndarray
) -> None:
    """`tables` are those at `rho` of the pairs that are two items, in their order."""
    used = 0
    for line in range(len(members)):
        k, m = members[line, 0], members[line, 1]
        if pairs.table_of[k, m] >= 0:
            _look_up(rows, k, m, tables[used], found[line])
            used += 1
        else:
            _by_moments(rows, pairs, k, m, rho[line], found[line])


@inlined
def _slot(rows: Rows, pairs: Pairs, k: int, m: int, kept: ndarray, held: ndarray) -> int:
    """Where the ψ of two columns is kept. It is worked out unless it is still there."""
    later = max(k, m)
    pair = later * (later - 1) // 2 + min(k, m)
    slot = pair % len(held)
    if held[slot] != pair:
        held[slot] = pair
        if pairs.table_of[k, m] >= 0:
            _look_up(rows, k, m, pairs.tables[pairs.table_of[k, m]], kept[slot])
        else:
            _by_moments(rows, pairs, k, m, pairs.R[k, m], kept[slot])
    return slot


@inlined
def _look_up(rows: Rows, k: int, m: int, table: ndarray, psi: ndarray) -> None:
    first, second = rows.codes[min(k, m)], rows.codes[max(k, m)]
    for row in entrywise(len(psi)):
        psi[row] = table[first[row], second[row]]


@inlined
def _by_moments(rows: Rows, pairs: Pairs, k: int, m: int, rho: float, psi: ndarray) -> None:
    x, y = rows.standardised[k], rows.standardised[m]
    has_x, has_y = rows.present[k], rows.present[m]
    shift_x, shift_y = rows.on_log_attenuation[k], rows.on_log_attenuation[m]
    of_product = np.float32(1 / (pairs.attenuation[k] * pairs.attenuation[m] * pairs.totals[k, m]))
    of_squares, of_shifts = np.float32(rho / (2 * pairs.totals[k, m])), np.float32(rho)
    for row in entrywise(len(psi)):
        squares = x[row] * x[row] * has_y[row] + y[row] * y[row] * has_x[row]
        shifts = shift_x[row] + shift_y[row]
        psi[row] = of_product * x[row] * y[row] - of_squares * squares - of_shifts * shifts
