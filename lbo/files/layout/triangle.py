"""A covariance or correlation matrix as papers print it: one triangle, with stars and dashes."""

import re
from dataclasses import replace

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.content import Grid, Matrix, Reading, row_ranges
from lbo.files.dates import is_written_date
from lbo.files.layout.printed import STARS, Printed, Row, counts_up, printed_matrix, value_of
from lbo.files.table import Table
from lbo.inputs.symmetry import looks_like_covariance

_NUMBERING = re.compile(r"\(?\d+[.)]\s*(?=\D)")
# Titles, notes and rows or columns of means make a printed matrix this much less than square.
_MARGIN = 30
# A triangle of this many rows is one, whatever its numbers.
_UNMISTAKABLE = 4


def find_triangle(grid: Grid, reading: Reading) -> Matrix | None:
    """The whole symmetric matrix, or None if the grid holds anything else."""
    rows = {k: row for k, row in grid.rows.items() if cells.reach(row)}
    widest = max((len(cells.filled(row)) for row in rows.values()), default=0)
    if grid.bulk or abs(len(rows) - widest) > _MARGIN:
        return None
    printed = printed_matrix(rows, grid.delimiter == " ")
    lower = printed and _lower_entries(printed.body)
    if not printed or not lower:
        return None
    lower, names = _with_every_variable(lower, printed)
    values = _symmetric(lower, reading)
    if values is None:
        return None
    if printed.unused:
        unused = row_ranges(printed.unused)
        reading.notes.append(f"Set aside as titles, remarks or statistics: {unused}.")
    reading.is_triangle = True
    return Matrix(values, names, names)


def _with_every_variable(
    lower: list[list[str]], printed: Printed
) -> tuple[list[list[str]], list[str] | None]:
    """The rows and their names. Without a diagonal, the first or the last variable has no row."""
    header, p = printed.header, len(lower)
    names = [_NUMBERING.sub("", row.label, count=1) for row in printed.body]
    if not all(names):
        if _lacks_diagonal(lower, one_name_more=len(header) == p + 1):
            lower = [[], *lower]
        return lower, header if len(header) == len(lower) else None
    if lower[0] and len(header) >= p and names[0] != header[0]:
        if names[:-1] == header[1:p]:
            return [[], *lower], [header[0], *names]
        if names[1:] == header[: p - 1]:
            return [[], *lower], [*names, header[p - 1]]
    if lower[0] and printed.body[0].label.startswith("2."):
        return [[], *lower], ["V1", *names]
    return lower, names


def mirrored(table: Table, reading: Reading) -> Table:
    """The symmetric matrix, if a square table has only zeros or gaps on one side."""
    values, p = table.values, len(table.names)
    if table.is_sparse or values.shape != (p, p) or p < 3 or not (np.diag(values) > 0).all():
        return table
    below = np.tri(p, k=-1, dtype=bool)
    for half in (values, values.T):
        held, whole = half[below], np.where(below, half, half.T)
        one_sided = not np.nan_to_num(half.T[below]).any() and np.isfinite(held).all()
        if one_sided and (held % 1).any() and _is_credible(whole):
            reading.notes.append(f"Read a symmetric matrix of {p} variables from one triangle.")
            reading.is_triangle = True
            return replace(table, values=whole)
    return table


def in_order_of_columns(table: Table, reading: Reading) -> Table:
    """The symmetric matrix, if a square table labels its rows by its names in another order."""
    if table.is_sparse or len(table.values) != len(table.names):
        return table
    for labels in table.labels.values():
        if labels != table.names and sorted(labels) == sorted(table.names):
            place = {label: k for k, label in enumerate(labels)}
            order = [place[name] for name in table.names]
            if looks_like_covariance(table.values[order]):
                reading.notes.append("The matrix's rows were put in the order of its columns.")
                moved = {name: [texts[k] for k in order] for name, texts in table.labels.items()}
                return replace(table, values=table.values[order], labels=moved)
    return table


def _lower_entries(body: list[Row]) -> list[list[str]] | None:
    """Row i of the lower triangle, which has i + 1 entries, or i without the diagonal."""
    entries, p = [row.entries for row in body], len(body)
    if any(row.words or is_written_date(row.label) for row in body):
        return None
    if all(entries) and counts_up([row[0] for row in entries]):  # The rows are only numbered.
        entries = [row[1:] for row in entries]
    sizes = [len(row) for row in entries]
    for diagonal in (1, 0):
        steps = list(range(diagonal, p + diagonal))
        if sizes == steps:
            return entries
        if sizes == steps[::-1]:
            upper = [[""] * (p - len(row)) + row for row in entries]
            return [[upper[j][i] for j in range(i + diagonal)] for i in range(p)]
    return _lower_of_square(body)


def _lower_of_square(body: list[Row]) -> list[list[str]] | None:
    """Only for a square that has stars or no diagonal, as any other is an ordinary table."""
    entries, p = [row.entries for row in body], len(body)
    if p > 2 and all(len(row) == p - 1 for row in entries):
        start = min(row.places[0] for row in body)
        if any(start + i in row.places for i, row in enumerate(body)):
            return None
        square, diagonal = [[*row[:i], "1", *row[i:]] for i, row in enumerate(entries)], 0
    elif all(len(row) == p for row in entries) and any(map(STARS.search, np.ravel(entries))):
        square, diagonal = entries, 1
    else:
        return None
    if any(value_of(square[i][j]) != value_of(square[j][i]) for i in range(p) for j in range(i)):
        return None
    return [row[: i + diagonal] for i, row in enumerate(square)]


def _lacks_diagonal(lower: list[list[str]], one_name_more: bool) -> bool:
    """Whether the entries could be correlations, and the last of each row no variances."""
    rows = [[value_of(entry) or 0.0 for entry in row] for row in lower]
    if not rows[0] or max(abs(value) for row in rows for value in row) >= 1:
        return False
    return one_name_more or any(
        row[-1] < 0 or value**2 > 1.1 * row[-1] * rows[j][-1]  # With room for rounding.
        for row in rows
        for j, value in enumerate(row)
    )


def _is_credible(values: ndarray) -> bool:
    """In a very small table, missing values may form a triangle by chance."""
    variances, off = np.diag(values), values[np.tri(len(values), k=-1, dtype=bool)]
    if len(values) >= _UNMISTAKABLE:
        return True
    if len(values) == 2:
        return bool((variances == 1).all() and 0 < abs(off[0]) < 1)
    return bool((variances > 0).all() and (values**2 <= np.outer(variances, variances)).all())


def _symmetric(lower: list[list[str]], reading: Reading) -> ndarray | None:
    p, every = len(lower), [entry for row in lower for entry in row]
    commas = any("," in entry for entry in every) and not any("." in entry for entry in every)
    point = reading.options.decimal or ("," if commas else ".")
    values = np.eye(p)
    for i, row in enumerate(lower):
        numbers = [value_of(entry, point) for entry in row]
        if None in numbers:
            return None
        values[i, : len(row)] = values[: len(row), i] = numbers
    said = [f"Read a symmetric matrix of {p} variables from one triangle."]
    reliabilities = bool(lower[0]) and all(row[-1].startswith("(") for row in lower)
    if not lower[0] or reliabilities:
        np.fill_diagonal(values, 1)
        if np.abs(values).max() > 1 and p >= _UNMISTAKABLE:
            raise ValueError(
                "The file holds a triangle without a diagonal, and its entries are not "
                "correlations. Write the variances on the diagonal."
            )
        said.append("Its diagonal, which is blank, dashed or in brackets, was taken as 1.")
    elif (np.diag(values) != 1).any() and np.abs(values).max() < 1:
        said.append("If these are correlations without their diagonal, add its ones to the file.")
    if not _is_credible(values):
        return None
    if any(map(STARS.search, every)):
        said.append("Stars were dropped.")
    reading.notes.append(" ".join(said))
    return values
