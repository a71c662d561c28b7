"""A covariance or correlation matrix as papers print it: one triangle, with stars and dashes."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.content import Grid, Matrix, Reading, row_ranges
from lbo.files.dates import is_written_date
from lbo.files.table import Table

_STARS = re.compile(r"(?<=[\d)])\s?([*∗†‡ᵃᵇᶜ]+|n\.?s\.?|[abc])$")
_NUMBERING = re.compile(r"\(?\d+[.)]\s*(?=\D)")
_STATISTIC = re.compile(
    r"m|means?|s\.?d\.?|st(an)?d(ard)?\.? ?dev(iation)?\.?|n|α|ω|(cronbach.?s )?(alpha|α)|range"
    r"|min|max|skew(ness)?|kurtosis",
    re.IGNORECASE,
)
# Titles, notes and rows or columns of means make a printed matrix this much less than square.
_MARGIN = 30
# A triangle of this many rows is one, whatever its numbers.
_UNMISTAKABLE = 4


@dataclass(frozen=True)
class _Row:
    """`entries` has the cells that hold numbers, and `places` their columns."""

    label: str
    entries: list[str]
    places: list[int]
    words: list[str]


def find_triangle(grid: Grid, reading: Reading) -> Matrix | None:
    """The whole symmetric matrix, or None if the grid holds anything else."""
    rows = {k: row for k, row in grid.rows.items() if cells.reach(row)}
    widest = max((len(cells.filled(row)) for row in rows.values()), default=0)
    if grid.bulk or abs(len(rows) - widest) > _MARGIN:
        return None
    found = _body(rows, grid.delimiter == " ")
    if found is None:
        return None
    header, body, unused = found
    lower = _lower_entries(list(body.values()))
    if lower is None:
        return None
    names = [_NUMBERING.sub("", row.label, count=1) for row in body.values()]
    if len(header) >= len(lower) == len(lower[-1]) and names[0] and names[0] != header[0]:
        # Without a diagonal, the first variable has no row, or the last.
        if names[:-1] == header[1 : len(names)]:
            lower, names = [[], *lower], [header[0], *names]
        elif names[1:] == header[: len(names) - 1]:
            lower, names = [[], *lower], [*names, header[len(names) - 1]]
    elif _lacks_diagonal(lower) and not any(names):
        lower = [[], *lower]
    values = _symmetric(lower, reading)
    if values is None:
        return None
    if not all(names):
        names = header if len(header) == len(lower) else [f"V{j + 1}" for j in range(len(lower))]
    if unused:
        reading.notes.append(f"Set aside as titles, remarks or statistics: {row_ranges(unused)}.")
    reading.is_triangle = True
    return Matrix(values, names, names)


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


def _body(
    rows: dict[int, list[Cell]], spaced: bool
) -> tuple[list[str], dict[int, _Row], list[int]] | None:
    """The names above the matrix, its rows, and the numbers of the other rows."""
    parsed = {k: _row(row) for k, row in rows.items()}
    numeric = [k for k, row in parsed.items() if row.entries and not row.words]
    numeric = [k for k in numeric if not cells.remark_mark(rows[k])]
    if sum(bool(parsed[k].label) for k in numeric) < len(numeric) / 2:
        numeric = [k for k in numeric if not parsed[k].label]  # A title may end in a number.
    if numeric and _counts_up(parsed[numeric[0]].entries):
        numeric = numeric[1:]
    if len(numeric) < 2:
        return None
    above = [k for k in rows if k < numeric[0] and len(cells.filled(rows[k])) > 1]
    above = [k for k in above if parsed[k].words or len(parsed[k].entries) > 1]
    above = [k for k in above if cells.kind(cells.filled(rows[k])[-1]) != "missing"]
    top = [cells.text(cell) for cell in rows[above[-1]]] if above else []
    # A matrix may have variables named M or N, and then has rows of that name too.
    labels = {row.label for row in parsed.values()}
    statistics = {j for j, name in enumerate(top) if _STATISTIC.fullmatch(name)}
    statistics -= {j for j in statistics if top[j] in labels or spaced}
    lines = [k for k in rows if numeric[0] <= k <= numeric[-1] and not _are_intervals(rows[k])]
    while (
        lines
        and _STATISTIC.fullmatch(label := parsed[lines[-1]].label.rstrip(" =:"))
        and label not in top
    ):
        lines.pop()
    if len(lines) < 2:
        return None
    body = {k: _row(["" if j in statistics else c for j, c in enumerate(rows[k])]) for k in lines}
    # The row whose only entry would be on the diagonal may have a label or a dash alone.
    first, last = body[lines[0]], body[lines[-1]]
    edge = lines[0] - 1 if len(first.entries) < len(last.entries) else lines[-1] + 1
    if min(len(first.entries), len(last.entries)) == 1 and edge in rows and edge not in above:
        bare = _row(rows[edge])
        if not bare.entries and not bare.words and bool(bare.label) == bool(first.label):
            dashed = len(cells.filled(rows[edge])) > bool(bare.label)
            ones = all(
                _value(row.entries[-1 if edge < lines[0] else 0]) == 1 for row in body.values()
            )
            body = dict(sorted((body | {edge: bare}).items())) if dashed or not ones else body
    names = [name for j, name in enumerate(top) if name and j not in statistics]
    header = names[1:] if first.label and top[:1] != [""] and not spaced else names
    return header, body, [k for k in rows if k not in body and k not in above[-1:]]


def _row(row: list[Cell]) -> _Row:
    texts = [cells.text(cell) if isinstance(cell, str) else repr(cell) for cell in row]
    kinds = [cells.kind(_STARS.sub("", text)) for text in texts]
    # A label may follow its number, and in a table set with spaces it may be several words.
    start = int(kinds[:2] == ["number", "text"])
    end = start
    while end < len(row) and (kinds[end] == "text" or (end == start and texts[end] == "")):
        end += 1
    places = [j for j in range(end, len(row)) if kinds[j] == "number"]
    words = [text for text, kind in zip(texts[end:], kinds[end:], strict=True) if kind == "text"]
    label = [text for text in texts[start:end] if text]
    if not places and len(label) > 1:
        words += label[1:]
    return _Row(" ".join(label), [texts[j] for j in places], places, words)


def _are_intervals(row: list[Cell]) -> bool:
    return all(str(cell).startswith("[") for cell in cells.filled(row))


def _counts_up(entries: list[str]) -> bool:
    numbers = [entry.strip("()").removesuffix(".0").removesuffix(".") for entry in entries]
    first = 0 if numbers[0] == "0" else 1
    return len(numbers) > 1 and numbers == [str(first + j) for j in range(len(numbers))]


def _lower_entries(body: list[_Row]) -> list[list[str]] | None:
    """Row i of the lower triangle, which has i + 1 entries, or i without the diagonal."""
    entries, p = [row.entries for row in body], len(body)
    if any(row.words or is_written_date(row.label) for row in body):
        return None
    if all(entries) and _counts_up([row[0] for row in entries]):  # The rows are only numbered.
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


def _lower_of_square(body: list[_Row]) -> list[list[str]] | None:
    """Only for a square that has stars or no diagonal, as any other is an ordinary table."""
    entries, p = [row.entries for row in body], len(body)
    if p > 2 and all(len(row) == p - 1 for row in entries):
        start = min(row.places[0] for row in body)
        if any(start + i in row.places for i, row in enumerate(body)):
            return None
        square, diagonal = [[*row[:i], "1", *row[i:]] for i, row in enumerate(entries)], 0
    elif all(len(row) == p for row in entries) and any(map(_STARS.search, np.ravel(entries))):
        square, diagonal = entries, 1
    else:
        return None
    if any(_value(square[i][j]) != _value(square[j][i]) for i in range(p) for j in range(i)):
        return None
    return [row[: i + diagonal] for i, row in enumerate(square)]


def _value(entry: str, point: str | None = None) -> float | None:
    return cells.number(_STARS.sub("", entry), point or ("." if "." in entry else ","))


def _lacks_diagonal(lower: list[list[str]]) -> bool:
    """Whether the entries could be correlations, and the last of each row no variances."""
    rows = [[_value(entry) or 0.0 for entry in row] for row in lower]
    if not rows[0] or max(abs(value) for row in rows for value in row) >= 1:
        return False
    return any(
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
        numbers = [_value(entry, point) for entry in row]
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
    if any(map(_STARS.search, every)):
        said.append("Stars were dropped.")
    reading.notes.append(" ".join(said))
    return values
