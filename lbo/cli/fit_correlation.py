"""`lbo fit --model correlation`: repair a file's correlation matrix, and say what moved."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy import ndarray

from lbo.cli.fit_options import FitOptions
from lbo.cli.fit_results import Results, solved
from lbo.dispatch import solve
from lbo.files import ReadOptions, Table
from lbo.files.reading import read_covariance
from lbo.files.writers import results
from lbo.problems import CorrelationProblem
from lbo.problems.validation import checked_device
from lbo.report import fit_figures
from lbo.report.sections import Section
from lbo.wording import counted, listed

_MOST_PRINTED, _MOST_SHOWN, _MOST_WRITTEN = 3, 30, 100_000
# A diagonal entry that was computed in float32 is within this of 1.
_UNIT_TOLERANCE = 1e-6


def fitted(options: FitOptions, table: Table) -> Results:
    """An empty cell is a missing entry, which the repair fills in."""
    given, G, names = options.analysis, table.dense(), table.names
    if (uneven := np.flatnonzero(np.abs(np.diag(G) - 1) > _UNIT_TOLERANCE)).size:
        raise ValueError(
            f"The diagonal entry of {names[uneven[0]]!r} is {G[uneven[0], uneven[0]]:g}, not 1. "
            "Scale the matrix to correlations, or use --model covariance --input covariance."
        )
    floor, H = given.floor or 0.0, _weights(options, names)
    placed = torch.tensor(G, device=checked_device(given.device or "cpu"))
    problem = CorrelationProblem(placed, H, floor, names)
    solution, summary = solved(options, partial(solve, problem))
    X, dual = solution.matrix.cpu().numpy(), solution.dual.cpu().numpy()
    before, after = (np.linalg.eigvalsh(A)[0] for A in (problem.S.cpu().numpy(), X))
    changes = _changes(G, X, names)
    moved = changes.dropna()
    summary |= {
        "n_variables": len(G),
        "floor": floor,
        "n_filled": len(changes) - len(moved),
        "largest_change": float(np.abs(moved["change"].to_numpy()).max(initial=0)),
        "least_eigenvalue_before": None if len(moved) < len(changes) else float(before),
        "least_eigenvalue": float(after),
        "notes": list(table.notes),
    }
    files = {
        "matrix.csv": results.matrix_csv(X, names),
        "changes.csv": results.table_csv(changes.head(_MOST_WRITTEN)),
        "certificate.npz": results.arrays_npz(dual=dual, weights=problem.weights.cpu().numpy()),
    }
    return Results(summary, _lines(summary, moved), _sections(G, X, names, changes), files)


def _weights(options: FitOptions, names: list[str]) -> ndarray:
    H = np.ones((len(names), len(names)))
    if options.entry_weights is not None:
        try:
            table = read_covariance(options.entry_weights, ReadOptions(), "--entry-weights")
        except ValueError as error:
            raise ValueError(f"In {options.entry_weights}: {error}") from None
        order = _positions(names, table.names, options.entry_weights)
        H = table.dense()[np.ix_(order, order)]
    for block in options.fixed or ():
        if len(set(block)) < 2:
            raise ValueError(f"--fixed {block[0]} names no entry. Give two or more variables.")
        variables = _positions(block, names, "The matrix")
        H[np.ix_(variables, variables)] = np.inf
    return H


def _positions(wanted: list[str], names: list[str], owner: str) -> ndarray:
    positions = pd.Index(names).get_indexer(wanted)
    if absent := [repr(name) for name, at in zip(wanted, positions, strict=True) if at < 0]:
        raise ValueError(
            f"{owner} has no variable {listed(absent, 8)}. Its variables are: {listed(names, 8)}."
        )
    return positions


def _changes(G: ndarray, X: ndarray, names: list[str]) -> pd.DataFrame:
    """The pairs that were filled in, and then those that moved, furthest first."""
    i, j = np.nonzero(np.triu(X != G, 1))
    labels, change = np.array(names, object), X[i, j] - G[i, j]
    columns = {"source": labels[i], "target": labels[j], "before": G[i, j], "after": X[i, j]}
    table = pd.DataFrame(columns | {"change": change})
    return table.sort_values("change", key=abs, ascending=False, na_position="first", kind="stable")


def _lines(summary: dict[str, Any], moved: pd.DataFrame) -> list[str]:
    size, filled = counted(summary["n_variables"], "variable"), summary["n_filled"]
    if moved.empty and not filled:
        return [f"The matrix of {size} is a valid correlation matrix already, and is unchanged."]
    if filled:
        repair = f"{counted(filled, 'missing entry was', 'missing entries were')} filled in"
    else:
        repair = f"its least eigenvalue was {summary['least_eigenvalue_before']:.3g}"
    headline = (
        f"Repaired the correlations of {size}: {repair}, and no entry moved by more than "
        f"{summary['largest_change']:.2g}."
    )
    furthest = [
        f"{row.source} and {row.target}, from {row.before:.3g} to {row.after:.3g}"
        for row in moved.head(_MOST_PRINTED).itertuples()
    ]
    return [headline, f"Moved most: {'; '.join(furthest)}."] if furthest else [headline]


def _sections(G: ndarray, X: ndarray, names: list[str], changes: pd.DataFrame) -> list[Section]:
    if changes.empty:
        return []
    text = f"changes.csv has up to {_MOST_WRITTEN:,} of them, and matrix.csv the repaired matrix."
    moved, filled = changes.dropna(), changes[changes["before"].isna()].dropna(axis=1)
    sections = []
    if not moved.empty:
        figure = {
            "heat_map": fit_figures.heat_map(
                np.nan_to_num(X - G), names, "The change of each entry."
            )
        }
        sections += [
            Section("The entries that moved most", text, moved.head(_MOST_SHOWN)),
            Section("All the changes", "Red entries rose, and blue ones fell.", figures=figure),
        ]
    if not filled.empty:
        text = "Other values may fit the known entries as well."
        sections.append(Section("The entries that were filled in", text, filled.head(_MOST_SHOWN)))
    return sections
