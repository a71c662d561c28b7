"""xlsx, xlsb, xls and ods, through calamine."""

import io
from collections.abc import Collection
from typing import Any

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.content import Grid, Reading, Refusal, chosen_part
from lbo.files.readers.formats.formula_errors import formula_errors


def is_workbook(members: Collection[str]) -> bool:
    """Whether the files of a zip archive are the parts of a workbook."""
    return any(name.startswith("xl/") or name == "content.xml" for name in members)


def read_workbook(data: bytes, reading: Reading) -> Grid:
    """The sheet that --sheet names, or else the one visible sheet that holds numbers."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except calamine.CalamineError:
        if "EncryptedPackage".encode("utf-16-le") not in data:
            raise
        raise Refusal("The workbook has a password. Save a copy without one.") from None
    wanted = reading.options.sheet
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    grids = {
        sheet.name: _rows(book.get_sheet_by_name(sheet.name, load_merged_cells=False))
        for sheet in sheets
        if sheet.name == wanted
        or (wanted is None and sheet.visible == calamine.SheetVisibleEnum.Visible)
    }
    tables = [name for name, rows in grids.items() if _holds_numbers(rows)]
    name = chosen_part(tables, [sheet.name for sheet in sheets], "sheet", reading)
    for k, j, error in formula_errors(data, book.sheet_names, name):
        row = grids[name].setdefault(k, [])
        row += [""] * (j - len(row))
        row[j - 1] = error
    return Grid(grids[name])


def _rows(sheet: Any) -> dict[int, list[Cell]]:
    values = sheet.to_python(skip_empty_area=False)
    return {k: [cells.as_cell(value) for value in row] for k, row in enumerate(values, 1)}


def _holds_numbers(rows: dict[int, list[Cell]]) -> bool:
    return sum(any(cells.kind(cell) == "number" for cell in row) for row in rows.values()) > 1
