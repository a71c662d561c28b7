"""What `lbo fit` does to the table before the fit: pivot it, weigh, transform and thin it."""

import csv
import warnings
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.cli.fit_options import FitOptions
from lbo.files import Table
from lbo.files.checks import constant_variables
from lbo.files.chronology import ranks_in_time, rises
from lbo.files.dates import is_written_date, run_like_a_calendar
from lbo.files.writers.spreadsheet import from_text
from lbo.inputs.compositions import log_ratio_columns
from lbo.inputs.covariances import row_weights
from lbo.inputs.transforms import centred_parts, decay_weights, transform
from lbo.wording import listed

_BETWEEN_ROWS = ("returns", "log-returns", "difference")


def prepared(table: Table, options: FitOptions) -> tuple[Table, ndarray | None]:
    """The table to fit, with a note of each step, and its rows' weights."""
    top, name = options.top, options.transform
    if options.analysis.is_precomputed:
        return _covariance(table, options), None
    if options.pivot:
        table = _pivoted(table, *options.pivot)
    if name in _BETWEEN_ROWS or options.half_life is not None:
        table = _noting_unknown_order(oldest_first(table))
    weights = None
    if options.row_weights is not None:
        weights = _numbers(table, options.row_weights, "--row-weights")
        table = table.select(np.array(table.names) != options.row_weights)
    if name is not None:
        rows, table = table.values.shape[0], _transformed(table, name)
        weights = None if weights is None else weights[rows - table.values.shape[0] :]
    if options.reading.drop_constant and (options.pivot or name is not None):
        # The reader saw other columns than these.
        constant = constant_variables(table, options.analysis.missing == "drop")
        table = without_variables(table, constant, "constant after --pivot or --transform")
    if top is not None:
        note = f"Kept the {min(top, len(table.names))} most variable of {len(table.names)} columns."
        table = _noted(recentred(table.most_variable(top), table, options), note)
    rows = table.values.shape[0]
    if options.half_life is not None:
        decay = decay_weights(rows, options.half_life)
        weights = decay if weights is None else weights * decay
    return table, row_weights(weights, rows)


def recentred(kept: Table, whole: Table, options: FitOptions) -> Table:
    """Some columns of a table. Log-ratios beside other columns must sum to zero again."""
    if options.transform != "clr":
        return kept
    parts = log_ratio_columns(whole.values)
    others = list(compress(whole.names, ~parts)) if parts.any() else []
    if (is_part := ~np.isin(kept.names, others)).all():
        return kept
    return replace(kept, values=centred_parts(kept.values, is_part, kept.names))


def without_variables(table: Table, dropped: ndarray, reason: str) -> Table:
    """Set aside those that a mask marks, with a note."""
    if dropped.all():
        raise ValueError(f"Every column is {reason}. Check the file.")
    if not dropped.any():
        return table
    names = listed(list(compress(table.names, dropped)))
    return _noted(table.select(~dropped), f"Set aside as {reason}: {names}.")


def node_groups(path: str, names: list[str]) -> tuple[list[str], str]:
    """Each variable's group, from the first two columns of a text file, and a note on them."""
    lines = Path(path).read_text("utf-8-sig", "replace").splitlines()
    delimiter = max("\t;,", key=lambda sign: sum(sign in line for line in lines))
    rows = [row for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1]
    groups = {from_text(row[0].strip()): row[1].strip() for row in rows}
    known = sum(name in groups for name in names)
    if not known:
        raise ValueError(
            f"{path} names none of the variables ({listed(names, 4)}). --node-groups takes a CSV "
            "file with a variable's name and its group on each line."
        )
    note = f"{Path(path).name} gives a group to {known} of the {len(names)} variables."
    return [groups.get(name, "") for name in names], note


def _covariance(table: Table, options: FitOptions) -> Table:
    S = table.dense()
    if options.top is None or S.shape[0] != S.shape[1]:
        return replace(table, values=S)
    kept = np.sort(np.argsort(-np.diag(S), kind="stable")[: options.top])
    note = f"Kept the {len(kept)} most variable of {len(S)} variables."
    return Table(S[np.ix_(kept, kept)], [table.names[j] for j in kept], [*table.notes, note])


def _transformed(table: Table, name: str) -> Table:
    if name == "log1p" and table.is_sparse and table.values.min() >= 0:
        values = table.values.log1p()  # It keeps the zeros, and so the room that they save.
    else:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            values = transform(table.dense(), name, table.names)
        table = replace(table, notes=[*table.notes, *(str(each.message) for each in caught)])
    lost = table.values.shape[0] - values.shape[0]
    labels = {label: cells[lost:] for label, cells in table.labels.items()}
    return _noted(replace(table, values=values, labels=labels), f"The fit is of the {name} values.")


def date_columns(table: Table) -> dict[str, ndarray]:
    """Each row's rank in time, by each column of dates whose order is beyond doubt."""
    ranked = {name: ranks_in_time(cells) for name, cells in table.labels.items()}
    return {name: ranks for name, ranks in ranked.items() if ranks is not None}


def oldest_first(table: Table) -> Table:
    """The table, reversed if the first column of dates that goes one way goes backwards."""
    for name, ranks in date_columns(table).items():
        if ranks[0] < ranks[-1] and rises(ranks):
            break
        if ranks[0] > ranks[-1] and rises(-ranks):
            labels = {label: column[::-1] for label, column in table.labels.items()}
            turned = replace(table, values=table.dense()[::-1], labels=labels)
            return _noted(turned, f"The rows were reversed, since {name} runs backwards in time.")
    return table


def _noting_unknown_order(table: Table) -> Table:
    """With a note if the rows may have dates, and these do not show that the oldest is first."""
    ranked = date_columns(table)
    if any(map(rises, ranked.values())):
        return table
    for name, cells in table.labels.items():
        if name in ranked or is_written_date(cells[0]) or _counts_time_down(cells):
            return _noted(
                table,
                f"The rows were taken to run from the oldest to the newest, which {name} does not "
                f"confirm ({cells[0]} to {cells[-1]}). If they do not, sort them.",
            )
    return table


def _counts_time_down(cells: list[str]) -> bool:
    """Falling years, or a spreadsheet's counts of days. Bare numbers may also be identifiers."""
    numbers = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float)
    return bool(numbers[0] > numbers[-1]) and run_like_a_calendar(numbers)


def _pivoted(table: Table, row: str, column: str, value: str) -> Table:
    """Rows and columns keep the order in which they first appear, unless the rows are dates."""
    (i, rows), (j, names) = (pd.factorize(_keys(table, name)) for name in (row, column))
    repeated = np.flatnonzero(pd.Index(i * len(names) + j).duplicated())
    if len(repeated):
        raise ValueError(
            f"{row} {rows[i[repeated[0]]]} has more than one row for {column} "
            f"{names[j[repeated[0]]]}. --pivot needs one: remove or average the others."
        )
    wide = np.full((len(rows), len(names)), np.nan)
    wide[i, j] = _numbers(table, value, "--pivot")
    ranks = ranks_in_time(list(rows))
    order = np.arange(len(rows)) if ranks is None else np.argsort(ranks, kind="stable")
    note = f"Pivoted {value} to {len(rows)} rows of {row} and {len(names)} columns of {column}."
    return Table(wide[order], list(names), [*table.notes, note], {row: list(rows[order])})


def _keys(table: Table, name: str) -> ndarray:
    if name in table.labels:
        return np.array(table.labels[name], object)
    return np.array([f"{key:.15g}" for key in _numbers(table, name, "--pivot")], object)


def _numbers(table: Table, name: str, flag: str) -> ndarray:
    if name not in table.names:
        aside = f" Set aside, unless you --include them: {listed(list(table.labels), 8)}."
        raise ValueError(
            f"{flag} names {name!r}, which is not a column of numbers. Those are: "
            f"{listed(table.names, 8)}.{aside if table.labels else ''}"
        )
    return table.select(np.array(table.names) == name).dense()[:, 0]


def _noted(table: Table, note: str) -> Table:
    return replace(table, notes=[*table.notes, note])
