"""A user's file as named columns of numbers, with a note of everything that was set aside."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.cells import Cell, Kind
from lbo.files.layout import find_layout
from lbo.files.options import ReadOptions
from lbo.files.sources import read_grid
from lbo.files.spreadsheet import from_text
from lbo.wording import listed

_IDENTIFIER = re.compile(
    r"(?i:unnamed.*|index|idx|id|.*[ _.-]id|row.?(names?|n[a-z]*)?|#|no\.?|nr\.?|obs"
    r"|(sample|subject|patient|participant|case|record).?(id|no\.?|number)?)|.*[a-z]I[Dd]"
)
_DATE = re.compile(r"date|datum|datetime|timestamp|.*[ _.-]date|date[ _.-].*", re.IGNORECASE)
_PERIOD = re.compile(r"year|month|week|day|time|period", re.IGNORECASE)
_listed = partial(listed, most=8)
_SENTINELS = (-99.0, -999.0, -9999.0, 999.0, 9999.0)


@dataclass(frozen=True)
class Table:
    """`values`, of shape (rows, len(names)), has NaN where a cell is missing."""

    values: ndarray
    names: list[str]
    notes: list[str]


@dataclass(frozen=True)
class _Column:
    name: str
    unnamed: bool
    cells: tuple[Cell, ...]
    kinds: list[Kind]
    plain: ndarray | None  # The values, if all are plain numbers with a decimal point or none.


def read_table(path: str | Path, options: ReadOptions | None = None) -> Table:
    """Read CSV, TSV, xlsx, Parquet or npy, compressed or not.

    Raises ValueError, naming the row, the column and the flag, where the file is ambiguous.
    """
    options = options or ReadOptions()
    missing = cells.MISSING | {value.strip().lower() for value in options.na_values}
    grid = read_grid(Path(path), options)
    layout = find_layout(grid, options.header_row, missing)
    lines, notes = list(layout.rows), [*grid.notes, *layout.notes]
    columns = _columns(layout.header, list(layout.rows.values()), missing, options)
    reasons = [_not_numbers(column, lines, options) for column in columns]
    numeric = [column for column, reason in zip(columns, reasons, strict=True) if not reason]
    point = options.decimal or _decimal_mark(numeric, lines, grid.delimiter)
    kept, aside, labels = {}, [], None
    for j, (column, reason) in enumerate(zip(columns, reasons, strict=True)):
        if not reason:
            kept[j] = _values(column, lines, point)
            if column.name not in options.include:
                reason = _not_a_variable(column, kept[j], leading=len(kept) == 1 and j < 2)
        if reason:
            kept.pop(j, None)
            aside.append(f"{cells.quoted(column.name)} ({reason})")
            labels = labels or [cells.text(cell) for cell in column.cells]
    if not kept:
        raise ValueError(f"No column holds a variable: {_listed(aside)}. See --include.")
    if aside:
        notes.append(f"Columns set aside: {_listed(aside)}. --include NAME keeps a numeric one.")
    values, names = np.column_stack(list(kept.values())), [columns[j].name for j in kept]
    if options.transpose:
        values, names = values.T, labels or [f"V{k + 1}" for k in range(len(values))]
    return Table(values, _distinct(names, notes), notes + _sentinel_notes(values))


def _columns(
    header: list[str] | None, rows: list[list[Cell]], missing: frozenset[str], options: ReadOptions
) -> list[_Column]:
    columns: list[_Column] = []
    for j, content in enumerate(zip(*rows, strict=True)):
        name = from_text(header[j]) if header else ""
        if name or any(cell != "" for cell in content):
            values = cells.plain_numbers(content, missing)
            kinds: list[Kind] = ["number"] * len(content)
            if values is None:
                kinds = [cells.kind(cell, missing) for cell in content]
            unnamed = header is not None and not name
            columns.append(_Column(name or f"V{len(columns) + 1}", unnamed, content, kinds, values))
    names = [column.name for column in columns]
    for name in (*options.include, *options.exclude):
        if name not in names:
            raise ValueError(f"There is no column {name!r}. The columns are: {_listed(names)}.")
    return columns


def _not_numbers(column: _Column, lines: list[int], options: ReadOptions) -> str | None:
    """Why a column cannot be a variable; an error if it is numbers with some text among them."""
    if column.name in options.exclude:
        return "excluded"
    counts = Counter(column.kinds)
    forced = column.name in options.include
    if not counts["number"]:
        return "text or dates" if counts["text"] else "empty"
    if _DATE.fullmatch(column.name) and not forced:
        return "dates"
    if not counts["text"]:
        return None
    labelled = column.unnamed or _IDENTIFIER.fullmatch(column.name)
    if not forced and (labelled or counts["text"] > 4 * counts["number"]):
        return "text"
    k = column.kinds.index("text")
    name, cell = cells.quoted(column.name), cells.quoted(column.cells[k])
    raise ValueError(
        f"Row {lines[k]}, column {name} holds {cell}, which is not a number. "
        "Correct it, pass it to --na-values if it means missing, or --exclude the column."
    )


def _decimal_mark(columns: list[_Column], lines: list[int], delimiter: str | None) -> str:
    found = cells.decimal_evidence(
        (cell, (lines[k], column.name)) for column in columns for k, cell in enumerate(column.cells)
    )
    if "." in found and "," in found:
        raise ValueError(
            f"{found['.']} has a decimal point, but {found[',']} has a decimal comma. "
            "Correct one of them, and pass --decimal."
        )
    if "." in found or "," in found:
        return "." if "." in found else ","
    if doubtful := found.get("?,") or (found.get("?.") if delimiter == ";" else None):
        raise ValueError(
            f"{doubtful} may have a decimal mark or a thousands mark. "
            "Pass --decimal . or --decimal , to say which mark is the decimal one."
        )
    return "."


def _values(column: _Column, lines: list[int], point: str) -> ndarray:
    if column.plain is not None and point == ".":
        return column.plain
    values = np.full(len(lines), np.nan)
    for k, (cell, kind) in enumerate(zip(column.cells, column.kinds, strict=True)):
        value = cells.number(cell, point) if kind == "number" else np.nan
        if value is None or abs(value) == np.inf:
            raise ValueError(
                f"Row {lines[k]}, column {column.name!r} holds {cell!r}, which is not a finite "
                f"number with the decimal mark {point!r}. Correct it, or pass --decimal."
            )
        values[k] = value
    return values


def _not_a_variable(column: _Column, values: ndarray, leading: bool) -> str | None:
    whole, steps = bool((values % 1 == 0).all()), np.diff(values)
    if whole and len(values) > 4 and (steps == 1).all():
        return "row numbers"
    if _PERIOD.fullmatch(column.name) and (steps > 0).all():
        return "dates"
    distinct = len(set(values)) == len(values)
    by_name = _IDENTIFIER.fullmatch(column.name) and (distinct or leading)
    return "identifiers" if whole and (by_name or (column.unnamed and leading)) else None


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    """Repeated names get .1, .2 and so on, as in pandas and R."""
    taken, result = set(names), {}
    for name in names:
        new, count = name, 0
        while new in result or (count and new in taken):
            count += 1
            new = f"{name}.{count}"
        result[new] = name
    if renamed := [repr(new) for new, old in result.items() if new != old]:
        notes.append(f"Repeated names were numbered: {_listed(renamed)}.")
    return list(result)


def _sentinel_notes(values: ndarray) -> list[str]:
    others = np.abs(values[~np.isin(values, _SENTINELS) & ~np.isnan(values)]).max(initial=0)
    return [
        f"{code:g} was read as a number. If it means missing, pass --na-values={code:g}."
        for code in _SENTINELS
        if abs(code) > 2 * others and (values == code).any()
    ]
