"""Which rows are searched for traits that would mislead, and which of the advice is given."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from lbo.analysis.options import AnalysisOptions
from lbo.estimators.grouping import labelled, merged_cautions
from lbo.estimators.inference.discovery import WithdrawnPromiseWarning
from lbo.files import Table
from lbo.inputs.arrays import largest_magnitudes, refuse_extreme
from lbo.inputs.cautions import Caution, value_cautions
from lbo.inputs.layout_cautions import layout_cautions
from lbo.wording import Advice

# On the sparse path, so many values are read, from the first rows. Copies among the columns are
# looked for only if that takes fewer products than this: a few seconds.
_MOST_VALUES, _MOST_PRODUCTS = 20_000_000, 1e11
_FEWEST_ROWS = 200


@dataclass
class Adviser:
    """Passes on one warning of each kind, without the remedies that name an `unfit` flag."""

    on_warning: Callable[[Warning], object]
    unfit: Collection[str] = ()
    told: dict[str, str] = field(default_factory=dict)

    @property
    def messages(self) -> list[str]:
        """All that has been passed on."""
        return list(self.told.values())

    def tell(self, warning: Warning) -> None:
        if isinstance(warning, WithdrawnPromiseWarning):
            return  # The analysis has that as its promise.
        kind = str(warning)
        if isinstance(warning, Advice):
            kind, warning = warning.trait or kind, warning.without(self.unfit)
        if kind not in self.told:
            self.told[kind] = str(warning)
            self.on_warning(warning)


def unfit_flags(options: AnalysisOptions, rule: str, is_weighted: bool) -> set[str]:
    """The flags that are in use, and those that would be refused beside them."""
    unfit = {*options.applied, f"--alpha {rule}", f"--model {options.model}"}
    unfit |= {f"--covariance {options.covariance}"}
    if options.log_ratios:
        unfit |= {"--transform"}  # A second one would take the place of the first.
    if options.sparse:
        unfit |= {"--covariance", "--group"}
    if is_weighted:
        unfit |= {"--covariance spearman", "--group"}
    if options.model != "precision":
        unfit |= {"--group"}
    if options.model == "joint":
        unfit |= {"--model", "--alpha fdr"}
    return unfit


def table_cautions(
    options: AnalysisOptions, table: Table, groups: Any, estimates: str, tested: bool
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
        return value_cautions(X[rows], names, method, estimates, collinear, tested)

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
