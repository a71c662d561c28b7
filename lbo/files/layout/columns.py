"""Turn the rows that the layout chose into named columns."""

from collections import Counter

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.content import Bulk, Column, Grid, Reading, Sheet, row_ranges
from lbo.files.writers.spreadsheet import from_text
from lbo.wording import counted


def sheet_of_rows(
    grid: Grid,
    names: list[Cell] | None,
    data: dict[int, list[Cell]],
    bulk_lines: ndarray,
    reading: Reading,
) -> Sheet:
    """From the rows in `data`, and those rows of the grid's bulk that lie among them."""
    if not data:
        raise ValueError("The file has no rows of data. Check it, or pass --header-row.")
    width = len(names) if names else Counter(map(len, data.values())).most_common(1)[0][0]
    _check_widths(grid, data, bulk_lines, width, reading)
    bulk = grid.bulk if len(bulk_lines) else None
    lines = np.sort(np.concatenate([list(data), bulk_lines]), kind="stable")
    values = _parsed_values(bulk, lines, width)
    places = np.searchsorted(lines, list(data)).tolist()
    place_of = {k: i for i, k in enumerate(lines.tolist())} if bulk and bulk.cells else {}
    padded = ((row + [""] * (width - len(row)))[:width] for row in data.values())
    columns: list[Column] = []
    for j, content in enumerate(zip(*padded, strict=True)):
        unread = dict(zip(places, content, strict=True))
        if bulk and j in bulk.cells:
            unread |= {place_of[k]: cell for k, cell in bulk.cells[j].items() if k in place_of}
        name = from_text(cells.text(names[j])) if names else ""
        if name or any(cell != "" for cell in unread.values()) or not np.isnan(values[j]).all():
            role = "labels" if j < grid.label_columns else None
            unnamed = bool(names) and not name
            columns.append(Column(name or f"V{len(columns) + 1}", values[j], unread, unnamed, role))
    storage = values if len(columns) == width else None
    return Sheet(columns, lines, grid.delimiter, bulk.point if bulk else None, storage)


def _parsed_values(bulk: Bulk | None, lines: ndarray, width: int) -> ndarray:
    if bulk and len(bulk.values) >= width and lines[-1] - lines[0] == len(lines) - 1:
        return bulk.values[:width, lines[0] : lines[-1] + 1]
    values = np.full((width, len(lines)), np.nan)
    if bulk:
        values[: len(bulk.values)] = bulk.values[:width, lines]
    return values


def _check_widths(
    grid: Grid, data: dict[int, list[Cell]], bulk_lines: ndarray, width: int, reading: Reading
) -> None:
    wrong = {k: cells.reach(row) for k, row in data.items() if cells.reach(row) > width}
    if grid.delimiter == " ":  # Spaces do not show which cell a short row lacks.
        wrong |= {k: len(row) for k, row in data.items() if len(row) < width}
    if grid.bulk:
        for j in range(width, len(grid.bulk.values)):
            wrong |= dict.fromkeys(np.intersect1d(grid.bulk.filled(j), bulk_lines).tolist(), j + 1)
    if wrong:
        k, *others = sorted(wrong)
        more = f" (see also {row_ranges(others)})" if others else ""
        reading.problems.append(
            f"Row {k} has {counted(wrong[k], 'cell')}, but the table has "
            f"{counted(width, 'column')}{more}. Write NA for a missing cell, quote cells that "
            "hold the delimiter, or pass --delimiter or --header-row."
        )
