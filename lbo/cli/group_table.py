"""The groups of a joint `lbo fit`: from a column, from several files, or from windows of rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.cli.fit_options import FitOptions
from lbo.cli.fit_table import date_columns, oldest_first, prepared, recentred, without_variables
from lbo.estimators.grouping import joined, windowed
from lbo.files import Table
from lbo.files.checks import constant_variables
from lbo.files.chronology import ranks_in_time, rises
from lbo.wording import counted, exclude_flags, listed


def grouped(tables: Sequence[Table], options: FitOptions) -> tuple[Table, pd.Categorical]:
    """One prepared table, and the group of each of its rows.

    A transform never reaches across two groups, and --top judges the variance within groups.
    """
    if (len(tables) > 1) + (options.group is not None) + (options.analysis.windows is not None) > 1:
        raise ValueError("Several files, --group and --windows each give the groups. Use just one.")
    # All groups keep the same columns, so these two wait until the groups are together.
    each = replace(options, top=None, reading=replace(options.reading, drop_constant=False))
    if options.analysis.windows is not None:
        table = _dense(prepared(oldest_first(tables[0]), each)[0])
        parts, notes = _windows(table, options.analysis.windows), table.notes
    else:
        raw = _files(tables, options) if len(tables) > 1 else _by_column(tables[0], options)
        parts = {label: _prepared(part, label, each) for label, part in raw.items()}
        notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
    _refuse_unshared_columns(parts)
    frames = {label: pd.DataFrame(t.values, columns=t.names) for label, t in parts.items()}
    frame, labels = joined(frames)
    table = Table(frame.to_numpy(), list(frame.columns), notes)
    return _thinned(table, np.asarray(labels.codes), options), labels


def _refuse_unshared_columns(parts: Mapping[str, Table]) -> None:
    columns = {label: set(part.names) for label, part in parts.items()}
    first, shared = next(iter(columns)), set.intersection(*columns.values())
    if unshared := sorted(set.union(*columns.values()) - shared):
        other = next(label for label in columns if columns[label] != columns[first])
        remedy = f"Pass {' '.join(exclude_flags(unshared))}" if shared else "Give them like names"
        raise ValueError(
            f"The groups {first} and {other} have different columns: not every group has "
            f"{listed(unshared)}. {remedy}."
        )


def _dense(table: Table) -> Table:
    return replace(table, values=table.dense())


def _prepared(table: Table, label: str, options: FitOptions) -> Table:
    try:
        return _dense(prepared(table, options)[0])
    except ValueError as error:
        raise ValueError(f"In the group {label}: {error}") from None


def _files(tables: Sequence[Table], options: FitOptions) -> dict[str, Table]:
    """Each is named after its file, in full if the names are not all different."""
    paths = options.files
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise ValueError("A file is given twice. Give each group's file once.")
    stems = [Path(path).name.split(".")[0] for path in paths]
    labels = stems if len(set(stems)) == len(stems) else list(paths)
    return {
        label: replace(table, notes=[f"{label}: {note}" for note in table.notes])
        for label, table in zip(labels, tables, strict=True)
    }


def _by_column(table: Table, options: FitOptions) -> dict[str, Table]:
    """Numbers and dates are in rising order, and other labels in the order of their first rows."""
    name = options.group
    assert name is not None
    if name in table.labels:
        cells = np.array([cell.strip() for cell in table.labels[name]], object)
    elif name in table.names:
        chosen = np.array(table.names) == name
        numbers, table = table.select(chosen).dense()[:, 0], table.select(~chosen)
        cells = np.array(["" if np.isnan(x) else f"{x:.15g}" for x in numbers], object)
    else:
        raise ValueError(
            f"--group names {name!r}, which is not a column. The columns are: "
            f"{listed([*table.labels, *table.names], 8)}."
        )
    if (cells == "").any():
        raise ValueError(
            f"{name} is empty in {counted((cells == '').sum(), 'row')}, first in sample "
            f"{np.argmax(cells == '') + 1}. Give each row a group, or remove it."
        )
    labels = list(dict.fromkeys(cells))
    if pd.to_numeric(pd.Series(labels), errors="coerce").notna().all():
        labels.sort(key=float)
    elif (ranks := ranks_in_time(labels)) is not None:
        labels = [labels[k] for k in np.argsort(ranks, kind="stable")]
    return {label: _rows(table, cells == label) for label in labels}


def _windows(table: Table, count: int) -> dict[str, Table]:
    """Each is named after its first and last date, if the rows have dates, or else its rows."""
    numbers, codes = windowed(count, len(table.values))
    ranked = date_columns(table)
    marks = next((table.labels[name] for name, ranks in ranked.items() if rises(ranks)), None)
    if ranked and marks is None:
        raise ValueError("--windows needs the rows in the order of time. Sort them by their dates.")
    spans = [np.flatnonzero(codes == k)[[0, -1]] for k in numbers]
    labels = [f"rows {first + 1} to {last + 1}" for first, last in spans]
    if marks is not None:
        dates = [f"{marks[first]} to {marks[last]}" for first, last in spans]
        labels = dates if len(set(dates)) == count else labels
    return {label: _rows(table, codes == k) for k, label in enumerate(labels)}


def _rows(table: Table, keep: ndarray) -> Table:
    labels = {name: list(compress(cells, keep)) for name, cells in table.labels.items()}
    return replace(table, values=table.values[np.flatnonzero(keep)], labels=labels)


def _thinned(table: Table, codes: ndarray, options: FitOptions) -> Table:
    """After --drop-constant and --top."""
    if options.reading.drop_constant:
        flat = np.zeros(len(table.names), bool)
        for k in np.flatnonzero(np.bincount(codes) > 1):
            flat |= constant_variables(_rows(table, codes == k), options.analysis.missing == "drop")
        table = without_variables(table, flat, "constant in some group")
    if (top := options.top) is not None:
        frame = pd.DataFrame(table.values)
        within = replace(table, values=(frame - frame.groupby(codes).transform("mean")).to_numpy())
        keep = np.isin(table.names, within.most_variable(top).names)
        note = f"Kept the {keep.sum()} of {len(keep)} columns that vary most within groups."
        table = replace(recentred(table.select(keep), table, options), notes=[*table.notes, note])
    return table
