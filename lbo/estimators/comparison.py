"""`compare_networks`: which links differ between groups, at a false discovery rate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn.utils import check_array

from lbo.estimators import grouping
from lbo.estimators.inference.differences import Contrasts, compare_groups
from lbo.estimators.inference.discovery import (
    WithdrawnPromiseWarning,
    natural_covariance,
    too_dependent,
    too_few_rows,
    too_patchy,
)
from lbo.estimators.inference.edges import EdgeInference
from lbo.estimators.inference.log_ratios import doubt_of_log_ratios
from lbo.estimators.samples import Samples, column_names
from lbo.inputs.arrays import unwrapped
from lbo.inputs.cautions import value_cautions
from lbo.inputs.dependence import has_spells
from lbo.problems.memory import require_room
from lbo.wording import counted, warn

# The (p, p) matrices that the tests hold for each group.
_MATRICES = 12
# Two groups of 20 rows had up to twice their share of false differences.
_FEWEST_ROWS = 30


@dataclass(frozen=True)
class NetworkComparison:
    """What `compare_networks` found.

    Attributes
    ----------
    groups, n_samples : array of shape (K,)
        The groups' labels in their order, and the rows that were used of each.
    fdr : float
    covariance_method : str
        The input covariance, as given or chosen.
    doubts : tuple of str
        Why the false discovery rate cannot be vouched for. Empty if nothing speaks against it.
    by_group : list of EdgeInference
        Each group's own partial correlations and their intervals.
    """

    groups: ndarray
    n_samples: ndarray
    fdr: float
    covariance_method: str
    doubts: tuple[str, ...]
    by_group: list[EdgeInference] = field(repr=False)
    _contrasts: Contrasts = field(repr=False)

    @property
    def edges(self) -> pd.DataFrame:
        """The rows of `table` that pass at the false discovery rate."""
        return self._table[self._table["q_value"] <= self.fdr].copy()

    def table(self) -> pd.DataFrame:
        """A row for every pair, the clearest difference first.

        `difference` is the partial correlation in the group `first` less that in `second`, and
        `low` to `high` is its 95% interval. Of more than two groups, those are the two that are
        most clearly apart, and the interval and `p_value` allow for that choice. A column
        `estimate LABEL` has each group's partial correlation. What could not be tested is NaN.
        """
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        names, found = np.array(self.by_group[0].names, object), self._contrasts
        i, j = np.triu_indices(len(names), 1)
        estimates = np.array([group.partial_correlation[i, j] for group in self.by_group])
        estimates[np.isinf([group.error[i, j] for group in self.by_group])] = np.nan
        pairs = np.arange(len(i))
        columns = {
            "source": names[i],
            "target": names[j],
            "difference": estimates[found.first, pairs] - estimates[found.second, pairs],
            "low": found.low,
            "high": found.high,
            "q_value": found.q_value,
            "p_value": found.p_value,
            "first": self.groups[found.first],
            "second": self.groups[found.second],
        }
        for label, row in zip(self.groups, estimates, strict=True):
            columns[f"estimate {label}"] = row
        return pd.DataFrame(columns).sort_values("p_value", kind="stable", ignore_index=True)

    @property
    def interval_doubts(self) -> tuple[str, ...]:
        """What speaks against the intervals alone. Each names the first group that has it."""
        first: dict[str, Any] = {}
        for label, group in zip(self.groups, self.by_group, strict=True):
            for doubt in group.interval_doubts:
                first.setdefault(doubt, label)
        return tuple(f"in the group {label} {doubt}" for doubt, label in first.items())

    @property
    def promise(self) -> str:
        """What the differences can be trusted for, in a few sentences."""
        rate = f"{100 * self.fdr:g}%"
        if self.doubts:
            return f"The false discovery rate of {rate} is not assured: {'; '.join(self.doubts)}."
        if self.edges.empty:
            return f"At a false discovery rate of {rate}, a small difference can still be missed."
        promise = f"On average at most {rate} of such differences are false."
        if doubts := self.interval_doubts:
            return f"{promise} The intervals' level of 95% is not assured: {'; '.join(doubts)}."
        return promise


def compare_networks(
    X: Any,
    y: Any = None,
    fdr: float = 0.1,
    *,
    covariance: str | None = None,
    missing: str = "error",
) -> NetworkComparison:
    """Test each pair for a partial correlation that differs between groups of rows.

    Each group has its own means and units, or its own thresholds if the columns are ratings. The
    tests allow for all that those of `GraphicalLasso("fdr")` do.

    Parameters
    ----------
    X : DataFrame or array of shape (n, p), or a list or a dictionary of the groups' tables
    y : array of shape (n,), str or table, optional
        Each row's group, or the column of X that holds it, or the second group's table. The
        groups are in the sorted order of their labels, or in a pandas categorical's own.
    fdr : float
        The share of the differences that may be false, on average.
    covariance : {"pearson", "spearman", "kendall", "polychoric", "compositional"}, optional
        By default polychoric for ratings, compositional for log-ratios, and otherwise pearson.
    missing : {"error", "drop", "pairwise"}

    Returns
    -------
    NetworkComparison
        Its `edges` are the pairs that differ.
    """
    if not (isinstance(fdr, Real) and 0 < fdr < 1):
        raise ValueError(f"fdr is {fdr!r}, but it must lie between 0 and 1. Try 0.1.")
    if covariance == "precomputed":
        raise ValueError("Comparing networks needs the groups' rows. Pass their tables.")
    labels, parts = _groups(*_table_and_labels(X, y), covariance, missing)
    require_room(len(parts[0].names), _MATRICES * len(parts))
    by_group, found = compare_groups(parts)
    doubts = _doubts(labels, parts, by_group)
    if untested := int(np.isnan(found.p_value).sum()):
        warn(
            f"{counted(untested, 'pair was', 'pairs were')} not compared: a group has too few "
            "rows for so many neighbours, or the neighbours determine one of the two."
        )
    if doubts:
        summary = f"The differences' false discovery rate is not assured: {'; '.join(doubts)}."
        warn(WithdrawnPromiseWarning(summary))
    sizes = np.array([part.n for part in parts])
    return NetworkComparison(labels, sizes, fdr, parts[0].method, doubts, by_group, found)


def _table_and_labels(X: Any, y: Any) -> tuple[Any, Any]:
    if isinstance(y, str):
        if not (isinstance(X, pd.DataFrame) and y in X):
            raise ValueError(f"y is {y!r}, which is not a column of X. Pass each row's group.")
        return X.drop(columns=y), X[y]
    if np.ndim(y) == 2 and np.shape(y)[1] > 1:
        return grouping.joined([X, y])
    X, y = grouping.one_table(X, y)
    if y is None:
        raise ValueError("There are no groups. Pass y, as each row's group, or a list of tables.")
    return X, y


def _groups(X: Any, y: Any, method: str | None, missing: str) -> tuple[ndarray, list[Samples]]:
    checks = {"ensure_all_finite": "allow-nan", "ensure_min_features": 2}
    table = check_array(unwrapped(X), dtype=np.float64, **checks)
    names = column_names(X, table.shape[1])
    labels, codes = grouping.labelled(y, len(table))
    if len(labels) < 2:
        raise ValueError(f"Every row is in the group {labels[0]}. A comparison needs two groups.")
    tables = [table[codes == k] for k in range(len(labels))]
    method = method or _natural_covariance(tables)
    return labels, [
        grouping.group_samples(rows, names, label, method, missing)
        for label, rows in zip(labels, tables, strict=True)
    ]


def _natural_covariance(tables: Sequence[ndarray]) -> str:
    """One for all groups. Each is judged alone, since their ratings may be coded differently."""
    methods = {natural_covariance(rows) for rows in tables}
    if len(methods) == 1:
        return methods.pop()
    return "polychoric" if "polychoric" in methods else "pearson"


def _doubts(
    labels: ndarray, parts: Sequence[Samples], by_group: Sequence[EdgeInference]
) -> tuple[str, ...]:
    """Also warns of each trait of a group's rows that speaks against the tests."""
    found = [value_cautions(part.rows("Comparing"), part.names, part.method) for part in parts]
    for of_group, part in zip(found, parts, strict=True):
        of_group.extend(filter(None, [too_patchy(part)]))
    cautions = grouping.merged_cautions(dict(zip(labels, found, strict=True)))
    for caution in cautions:
        warn(caution)
    doubts = [caution.doubt for caution in cautions if caution.doubt]
    rows = [float(np.median(part.counts)) for part in parts]
    for label, part, count, inference in zip(labels, parts, rows, by_group, strict=True):
        if doubt := too_dependent(part, count):
            doubts.append(f"in the group {label} {doubt}")
        if doubt := doubt_of_log_ratios(part, inference.q_value):
            doubts.append(doubt)
        if has_spells(part.rows("Comparing")):
            doubts.append("the rows have calm and wild spells, with which links wax and wane")
    few = too_few_rows(min(rows), len(parts[0].names))
    if not few and min(rows) < _FEWEST_ROWS:
        few = f"there are {min(rows):.0f} rows, and a comparison takes {_FEWEST_ROWS}"
    if few:
        doubts.append(f"in the group {labels[np.argmin(rows)]} {few}")
    return tuple(dict.fromkeys(doubts))
