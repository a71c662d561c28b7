"""Which rows are searched for traits that would mislead: all, the first few, or each group's."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from lbo.analysis.options import AnalysisOptions
from lbo.estimators.grouping import labelled, merged_cautions
from lbo.files import Table
from lbo.inputs.arrays import largest_magnitudes, refuse_extreme
from lbo.inputs.cautions import Caution, value_cautions
from lbo.inputs.layout_cautions import layout_cautions

# On the sparse path, so many values are read, from the first rows. Copies among the columns are
# looked for only if that takes fewer products than this: a few seconds.
_MOST_VALUES, _MOST_PRODUCTS = 20_000_000, 1e11
_FEWEST_ROWS = 200


def table_cautions(
    options: AnalysisOptions, table: Table, groups: Any, estimates: str
) -> list[Caution]:
    """For a model of this matrix: "precision" or "covariance"."""
    if options.is_precomputed:
        return []
    table = _first_rows(table) if options.sparse else table
    X, names, absent = table.values, table.names, np.isnan(table.values)
    allowed = ("drop",) if options.sparse else ("drop", "pairwise")
    if absent.any() and options.missing not in allowed:
        return []  # The fit will refuse the table.
    refuse_extreme(largest_magnitudes(X), names)
    layout = layout_cautions(X, names, table.labels)
    if len(names) == 1 and layout and layout[0].doubt:
        raise ValueError(layout[0].message)
    used = ~absent.any(1) if options.missing == "drop" else ~absent.all(1)
    method = options.covariance or "pearson"
    collinear = not options.sparse or len(X) * len(names) ** 2 <= _MOST_PRODUCTS

    def among(rows: np.ndarray) -> list[Caution]:
        if rows.sum() < 2 or absent[rows].all(0).any():
            return []  # The fit will refuse these too.
        return value_cautions(X[rows], names, method, estimates, collinear)

    if groups is None:
        return layout + among(used)
    labels, codes = labelled(groups, len(X))
    by_group = {label: among(used & (codes == k)) for k, label in enumerate(labels)}
    return layout + merged_cautions(by_group)


def _first_rows(table: Table) -> Table:
    count = max(_MOST_VALUES // len(table.names), _FEWEST_ROWS)
    X = table.values
    values = sparse.csr_array(X)[:count].toarray() if table.is_sparse else X[:count]
    labels = {name: cells[:count] for name, cells in table.labels.items()}
    return replace(table, values=values, labels=labels)
