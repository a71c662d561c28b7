"""`lbo fit --model kronecker`: a table's network of rows beside its network of columns."""

from typing import Any

import numpy as np
import pandas as pd

from lbo.cli.fit_options import FitOptions
from lbo.cli.fit_results import Results, solved
from lbo.cli.fit_table import prepared
from lbo.estimators import KroneckerGraphicalLasso
from lbo.files import Table
from lbo.files.writers import results
from lbo.report.network import Network
from lbo.report.network_figure import network_figure
from lbo.report.page import excerpt
from lbo.report.sections import Section
from lbo.solvers import Solution
from lbo.wording import counted, values_missing

_STRONGEST, _MEASURE = 20, "partial correlation"
_PROMISES = {
    "noise": "The penalties are at the level of the noise, so unrelated rows or columns would show "
    "few edges. That is no bound on the false ones, and an edge can be an indirect link.",
    "user": "A penalty that is given promises nothing about false edges.",
}


def fitted(options: FitOptions, table: Table) -> Results:
    """The columns' files have the names of any other fit's, and the rows' begin with row_."""
    given = options.analysis
    frame, notes = _frame(prepared(table, options)[0], given.missing)
    estimator = KroneckerGraphicalLasso(
        given.alpha, standardize=given.standardize, device=given.device
    )

    def solve(**settings: Any) -> Solution:
        return estimator.set_params(**settings).fit(frame).solution_

    solution, summary = solved(options, solve)
    files: dict[str, bytes] = {}
    all_edges, sections = estimator.edges_, []
    counts = np.bincount(all_edges["axis"], minlength=2).tolist()
    for axis, (title, prefix) in enumerate([("Rows", "row_"), ("Columns", "")]):
        names = estimator.names_[axis]
        edges = all_edges[all_edges["axis"] == axis].drop(columns="axis")
        network = Network.of(names, edges)
        files |= {
            f"{prefix}matrix.csv": results.matrix_csv(estimator.precisions_[axis], names),
            f"{prefix}edges.csv": results.table_csv(edges),
            f"{prefix}nodes.csv": results.table_csv(network.nodes()),
            f"{prefix}network.graphml": results.graphml(network.nodes(), edges),
        }
        sections.append(_section(title, prefix, network, edges))
    rule, (row_alpha, alpha) = "noise" if given.alpha is None else "user", estimator.alpha_
    summary |= {
        "n_samples": len(frame),
        "n_variables": frame.shape[1],
        "n_row_edges": counts[0],
        "n_edges": counts[1],
        "row_alpha": row_alpha,
        "alpha": alpha,
        "alpha_chosen_by": rule,
        "fdr_assured": False,
        "promise": _PROMISES[rule],
        "standardized": given.standardize,
        "notes": [*notes, f"Each column was centred{' and scaled' if given.standardize else ''}."],
    }
    headline = (
        f"The kronecker model has {counted(counts[0], 'edge')} among {len(frame)} rows, at alpha "
        f"{row_alpha:.3g}, and {counts[1]} among {frame.shape[1]} columns, at alpha {alpha:.3g}."
    )
    (row_dual, dual), (row_penalty, penalty) = solution.dual, estimator.penalty_
    files["certificate.npz"] = results.arrays_npz(
        dual=dual,
        penalty=penalty,
        scale=estimator.scale_,
        row_dual=row_dual,
        row_penalty=row_penalty,
    )
    return Results(summary, [headline, _PROMISES[rule]], sections, files)


def _frame(table: Table, missing: str) -> tuple[pd.DataFrame, list[str]]:
    """The complete rows, named by the first column that was set aside and tells them all apart."""
    values, notes = table.dense(), list(table.notes)
    column = next((k for k, cells in table.labels.items() if len(set(cells)) == len(values)), None)
    names = [f"row {i + 1}" for i in range(len(values))] if column is None else table.labels[column]
    notes += [] if column is None else [f"The rows are named by {column}."]
    frame = pd.DataFrame(values, names, table.names)
    if gaps := int(np.isnan(values).sum()):
        frame = frame.dropna()
        if missing != "drop" or len(frame) < 2:
            raise ValueError(
                f"{values_missing(gaps)}, and {counted(len(frame), 'row is', 'rows are')} "
                "complete. --model kronecker needs them all: fill them in, or pass --missing drop."
            )
        notes.append(f"Dropped {counted(len(values) - len(frame), 'row')} with a missing value.")
    return frame, notes


def _section(title: str, prefix: str, network: Network, edges: pd.DataFrame) -> Section:
    if edges.empty:
        return Section(title, f"No two {title.lower()} are linked at this penalty.")
    text = f"{counted(len(edges), 'edge')} among {len(network.names)} {title.lower()}."
    kinds = [f"community {k}" if k else "" for k in network.community]
    figure = network_figure(network, kinds, _MEASURE, text)
    table = edges.head(_STRONGEST).drop(columns="value").rename(columns={"weight": _MEASURE})
    footnote = excerpt(len(table), len(edges), f"{prefix}edges.csv")
    return Section(title, text, table, {f"{prefix}network": figure}, footnote)
