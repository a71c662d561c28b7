"""xlsx, xlsb, xls and ods, through calamine."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator
from xml.etree import ElementTree

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.content import Grid, Reading, Refusal, chosen_part

_ERROR_TYPE = re.compile(rb"""t=["']e["']""")
_BOOK, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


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
        sheet.name: _rows(book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False))
        for sheet in sheets
        if sheet.name == wanted
        or (wanted is None and sheet.visible == calamine.SheetVisibleEnum.Visible)
    }
    tables = [name for name, rows in grids.items() if _holds_numbers(rows)]
    name = chosen_part(tables, [sheet.name for sheet in sheets], "sheet", reading)
    for k, j, error in _formula_errors(_sheet_xml(data, name)):
        row = grids[name].setdefault(k, [])
        row += [""] * (j - len(row))
        row[j - 1] = error
    return Grid(grids[name])


def _rows(values: list) -> dict[int, list[Cell]]:
    return {k: [cells.as_cell(value) for value in row] for k, row in enumerate(values, 1)}


def _holds_numbers(rows: dict[int, list[Cell]]) -> bool:
    return sum(any(cells.kind(cell) == "number" for cell in row) for row in rows.values()) > 1


def _sheet_xml(data: bytes, name: str) -> bytes:
    """A sheet's part of an xlsx file. It is empty for the other kinds of workbook."""
    if not data.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {part.lower(): part for part in archive.namelist()}
        if _BOOK not in parts or _LINKS not in parts:
            return b""
        book, links = (ElementTree.fromstring(archive.read(parts[p])) for p in (_BOOK, _LINKS))
        sheet = next(s for s in book.iterfind("{*}sheets/{*}sheet") if s.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(other.attrib["Target"] for other in links if other.get("Id") == link)
        return archive.read(parts["xl/" + target.lower().lstrip("/").removeprefix("xl/")])


def _formula_errors(sheet: bytes) -> Iterator[tuple[int, int, str]]:
    """The row and the column, from 1, and the text of each cell such as #DIV/0!.

    calamine gives these as empty cells, so a row or a column of them would vanish unseen.
    """
    if not _ERROR_TYPE.search(sheet):
        return
    k = 0
    for _, row in ElementTree.iterparse(io.BytesIO(sheet)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        # A row or a cell that does not give its place follows the one before.
        k, j = int(row.get("r", k + 1)), 0
        for cell in row.iterfind("{*}c"):
            j = _column_number(cell.get("r", "")) or j + 1
            if cell.get("t") == "e":
                yield k, j, cell.findtext("{*}v", "")
        row.clear()


def _column_number(place: str) -> int:
    """28 for AB7, and 0 if there are no letters."""
    number = 0
    for letter in filter(str.isalpha, place.upper()):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
