"""Cells such as #DIV/0! in a workbook.

calamine gives these as empty cells, so a row or a column of them would vanish unseen.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from lbo.files.readers.formats.compound_file import stream

# A cell's row and column, from 1, and its text.
Errors = Iterator[tuple[int, int, str]]

# As xls and xlsb number them.
_TEXTS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_TEXTS |= {42: "#N/A", 43: "#GETTING_DATA"}
# The records of the specifications MS-XLS and MS-XLSB that matter here.
_XLS_SHEET, _XLS_BEGIN, _XLS_END, _XLS_FORMULA, _XLS_BOOLEAN_OR_ERROR = 133, 2057, 10, 6, 517
_XLSB_SHEET, _XLSB_ROW, _XLSB_ERRORS = 156, 0, (3, 11, 14)
# A cell's record starts with its column and its style. A short one follows the cell before it.
_XLSB_CELLS, _XLSB_SHORT_CELLS = (*range(1, 12), 62), range(12, 19)
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d{3}")


def formula_errors(data: bytes, sheet_names: list[str], name: str) -> Errors:
    """Those of one sheet. `sheet_names` has all of the workbook's, in its order."""
    if not data.startswith(b"PK"):
        book = stream(data, "Workbook") or stream(data, "Book") or b""
        yield from _of_xls(book, sheet_names.index(name))
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {part.lower(): part for part in archive.namelist()}

        def read(part: str) -> bytes:
            return archive.read(parts[part.lower()])

        if "xl/workbook.xml" in parts:
            link = _xlsx_link(read("xl/workbook.xml"), name)
            yield from _of_xlsx(read(_linked_part(read("xl/_rels/workbook.xml.rels"), link)))
        elif "xl/workbook.bin" in parts:
            link = _xlsb_link(read("xl/workbook.bin"), name)
            yield from _of_xlsb(read(_linked_part(read("xl/_rels/workbook.bin.rels"), link)))
        elif "content.xml" in parts:
            yield from _of_ods(read("content.xml"), name)


def _linked_part(links: bytes, link: str) -> str:
    target = next(e.attrib["Target"] for e in ElementTree.fromstring(links) if e.get("Id") == link)
    return "xl/" + target.lower().lstrip("/").removeprefix("xl/")


def _xlsx_link(book: bytes, name: str) -> str:
    sheets = ElementTree.fromstring(book).iterfind("{*}sheets/{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    return next(value for key, value in sheet.items() if key.endswith("}id"))


def _of_xlsx(sheet: bytes) -> Errors:
    if not re.search(rb"""t=["']e["']""", sheet):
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


def _xlsb_link(book: bytes, name: str) -> str:
    """A sheet's record has two numbers, and then its link and its name, each after its length."""
    links = {}
    for kind, body in _xlsb_records(book):
        if kind == _XLSB_SHEET:
            end = 12 + 2 * max(struct.unpack_from("<i", body, 8)[0], 0)
            links[body[end + 4 :].decode("utf-16-le")] = body[12:end].decode("utf-16-le")
    return links[name]


def _of_xlsb(sheet: bytes) -> Errors:
    row, column = 0, -1
    for kind, body in _xlsb_records(sheet):
        if kind == _XLSB_ROW:
            row, column = struct.unpack_from("<I", body)[0], -1
        elif kind in _XLSB_CELLS:
            column = struct.unpack_from("<I", body)[0]
        elif kind in _XLSB_SHORT_CELLS:
            column += 1
        if kind in _XLSB_ERRORS:
            yield row + 1, column + 1, _text(body[4 if kind in _XLSB_SHORT_CELLS else 8])


def _xlsb_records(part: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(part):
        kind, at = _variable_integer(part, at)
        length, at = _variable_integer(part, at)
        yield kind, part[at : at + length]
        at += length


def _variable_integer(part: bytes, at: int) -> tuple[int, int]:
    """Its value and its end. Each byte gives seven bits, and its eighth says that more follow."""
    value = shift = 0
    while part[at] & 0x80:
        value, shift, at = value | (part[at] & 0x7F) << shift, shift + 7, at + 1
    return value | part[at] << shift, at + 1


def _of_xls(book: bytes, position: int) -> Errors:
    sheets = [body for kind, body in _xls_records(book, 0) if kind == _XLS_SHEET]
    for kind, body in _xls_records(book, struct.unpack_from("<I", sheets[position])[0]):
        # A formula's result is a double, unless it ends in FF FF. Then a 2 marks an error.
        if kind == _XLS_FORMULA and body[12:14] == b"\xff\xff" and body[6] == 2:
            code = body[8]
        elif kind == _XLS_BOOLEAN_OR_ERROR and body[7]:
            code = body[6]
        else:
            continue
        row, column = struct.unpack_from("<HH", body)
        yield row + 1, column + 1, _text(code)


def _xls_records(book: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of the part that begins here, without those of the charts that are nested in it."""
    depth = 0
    while at + 4 <= len(book):
        kind, length = struct.unpack_from("<HH", book, at)
        depth += (kind == _XLS_BEGIN) - (kind == _XLS_END)
        if depth == 0:
            return
        if depth == 1:
            yield kind, book[at + 4 : at + 4 + length]
        at += 4 + length


def _text(code: int) -> str:
    return _TEXTS.get(code, "#ERROR!")


def _of_ods(content: bytes, name: str) -> Errors:
    if not re.search(rb"""value-type=["']error|>#[A-Z]|>Err:""", content):
        return
    tables = ElementTree.fromstring(content).iter(f"{_ODS_TABLE}table")
    table = next(table for table in tables if table.get(f"{_ODS_TABLE}name") == name)
    k = 1
    for row in table.iter(f"{_ODS_TABLE}table-row"):
        height, j = int(row.get(f"{_ODS_TABLE}number-rows-repeated", 1)), 1
        for cell in row:
            width = int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
            if text := _ods_error(cell):
                yield from ((k + a, j + b, text) for a in range(height) for b in range(width))
            j += width
        k += height


def _ods_error(cell: ElementTree.Element) -> str | None:
    """LibreOffice marks the type. Other programs give a formula the value 0, and show the error."""
    shown = cell.findtext("{*}p", "")
    if any(key.endswith("}value-type") and value == "error" for key, value in cell.items()):
        return shown or "#ERROR!"
    return shown if f"{_ODS_TABLE}formula" in cell.attrib and _ODS_ERROR.fullmatch(shown) else None
