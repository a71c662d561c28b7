"""Find the header and the data among titles, comments, blank rows and totals."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.sources import Grid

_TOTAL = re.compile(
    r"(grand |sub)?(totals?|sums?|summe|gesamt|means?|average|avg|median|std|sd|min|max|count):?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """The names, None if the file has none, and rows of equal width by their number in the file."""

    header: list[str] | None
    rows: dict[int, list[Cell]]
    notes: list[str]


def find_layout(grid: Grid, header_row: int | None, missing: frozenset[str]) -> Layout:
    """Raises ValueError, naming the row and the flag, where the layout is ambiguous."""
    rows = {k: row for k, row in grid.rows.items() if _filled(row)}
    numbers = {k: _count_numbers(row, missing) for k, row in rows.items()}
    if not any(numbers.values()):
        raise ValueError("No numbers were found. Check the file, or pass --delimiter.")
    header_row = grid.header_row if header_row is None else header_row
    notes = []
    if header_row is None:
        header_row = _header_row(rows, numbers)
        if not header_row:
            notes.append("The first row holds numbers, so it was read as data (see --header-row).")
        elif numbers[header_row] > _filled(rows[header_row]) / 2:
            notes.append(f"Row {header_row} was read as names. If it is data, pass --header-row 0.")
    elif header_row and header_row not in rows:
        raise ValueError(f"Row {header_row} is empty or absent. Pass another --header-row.")
    header = rows.get(header_row)
    data = {k: row for k, row in rows.items() if k > header_row and row != header}
    wide = max(numbers.values()) > 1
    ends = [k for k in data if numbers[k] and not (wide and _is_remark(data[k]))]
    if not ends:
        raise ValueError(f"There are no numbers below row {header_row}. Check --header-row.")
    data = {k: row for k, row in data.items() if not _is_aside(k, row, ends, missing)}
    if skipped := [k for k in rows if k not in data and k != header_row]:
        listed = ", ".join(map(str, skipped[:10])) + (" and more" if len(skipped) > 10 else "")
        notes.append(f"Set aside as titles, remarks or totals: row {listed}.")
    return _aligned([cells.text(cell) for cell in header] if header else None, data, notes)


def _filled(row: list[Cell]) -> int:
    return len(row) - row.count("")


def _count_numbers(row: list[Cell], missing: frozenset[str]) -> int:
    return sum(cells.kind(cell, missing) == "number" for cell in row[:60])


def _is_remark(row: list[Cell]) -> bool:
    first = next(cell for cell in row if cell != "")
    return isinstance(first, str) and cells.kind(first) == "text" and first.startswith(("#", "//"))


def _is_aside(k: int, row: list[Cell], ends: list[int], missing: frozenset[str]) -> bool:
    """Whether a row below the header is a remark, a row of units, or a closing total."""
    if not ends[0] <= k <= ends[-1] and not _count_numbers(row, missing):
        return True
    texts = [str(cell) for cell in row[:60] if cells.kind(cell, missing) == "text"]
    if texts and k in ends[-4:] and _TOTAL.fullmatch(texts[0]):
        return True
    return _is_remark(row) and _filled(row) < 2 + (not ends[0] <= k <= ends[-1])


def _header_row(rows: dict[int, list[Cell]], numbers: dict[int, int]) -> int:
    typical = Counter(numbers[k] for k in rows if numbers[k]).most_common(1)[0][0]
    width = Counter(_filled(rows[k]) for k in rows if numbers[k] == typical).most_common(1)[0][0]
    full = [
        k
        for k, row in rows.items()
        if _filled(row) > 0.7 * (width - 1) and (_filled(row) > 1 or width == 1)
    ]
    model = next(row for k, row in reversed(rows.items()) if numbers[k] == typical)

    def names_columns(row: list[Cell]) -> bool:
        offset = max(len(model) - len(row), 0)
        pairs = zip(row, model[offset:], strict=False)
        kinds = [cells.kind(above) for above, below in pairs if cells.kind(below) == "number"]
        return "text" in kinds and kinds.count("text") >= len(kinds) / 4

    first = next((k for k in full if numbers[k] and not names_columns(rows[k])), max(rows) + 1)
    above = [k for k in full if k < first and names_columns(rows[k])]
    plain = [k for k in above if not _is_remark(rows[k])] or above[-1:]
    widest = [k for k in plain if _filled(rows[k]) >= min(width, _filled(rows[plain[-1]]))]
    if len({tuple(rows[k]) for k in widest}) > 1:
        raise ValueError(
            f"Rows {widest[0]} and {widest[-1]} could both hold the names, such as "
            f"{rows[widest[0]][-1]!r} and {rows[widest[-1]][-1]!r}. Pass --header-row."
        )
    if widest:
        return widest[0]
    below = [row for k, row in rows.items() if k > first][:20]
    return first if first in rows and _numbered_names(rows[first], below) else 0


def _numbered_names(row: list[Cell], below: list[list[Cell]]) -> bool:
    """Whether a first row of numbers is a header: 0, 1, 2, or whole numbers above fractions."""
    if row[0] == "" and below and all(other[0] != "" for other in below):
        return True
    values = [value for cell in row if (value := cells.number(cell, ".")) is not None]
    if len(set(values)) < max(len(values), 2) or not all(v.is_integer() for v in values):
        return False
    if len(values) > 2 and values[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(values)):
        return True
    later = [cells.text(cell) for other in below for cell in other if cells.kind(cell) == "number"]
    whole = all(cells.text(cell).isdigit() for cell in row if cells.kind(cell) == "number")
    return whole and sum("." in cell or "," in cell for cell in later) > 0.9 * len(later)


def _aligned(header: list[str] | None, rows: dict[int, list[Cell]], notes: list[str]) -> Layout:
    def reach(row: list[Cell]) -> int:
        return next(j for j in range(len(row), 0, -1) if row[j - 1] != "")

    if not rows:
        raise ValueError("The file has no rows of data. Check it, or pass --header-row.")
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    if header is not None:
        if len(header) == width - 1 and any(reach(row) == width for row in rows.values()):
            header = ["", *header]  # R writes no name above its row names.
        width = len(header)
    for k, row in rows.items():
        if reach(row) > width:
            raise ValueError(
                f"Row {k} has {reach(row)} cells, but the table has {width} columns. "
                "Quote cells that hold the delimiter, or pass --delimiter or --header-row."
            )
    padded = {k: (row + [""] * width)[:width] for k, row in rows.items()}
    return Layout(header, padded, notes)
