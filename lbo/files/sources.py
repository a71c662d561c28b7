"""From a file's bytes to a grid of cells, whatever its format, compression and encoding."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.options import ReadOptions

_COMPRESSED = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = ("\t", ";", ",", "|", " ")


@dataclass
class Grid:
    """Rows of cells by their number in the file. `header_row` is set if the format tells it."""

    rows: dict[int, list[Cell]]
    delimiter: str | None = None
    header_row: int | None = None
    notes: list[str] = field(default_factory=list)


def read_grid(path: Path, options: ReadOptions) -> Grid:
    """The format is told from the content, never from the file's name."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        for magic, decompress in _COMPRESSED.items():
            data = decompress(data) if data.startswith(magic) else data
        if data.startswith(b"PK\x03\x04"):
            return _workbook(data, options.sheet)
        if data.startswith((b"PAR1", b"\x93NUMPY")):
            return _array(data)
    except (OSError, EOFError, KeyError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is damaged, or is an archive and not a table ({error}). "
            "Copy it again, or save the table as CSV or xlsx."
        ) from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or a protected workbook. Save it as xlsx or CSV.")
    content, notes = _decode(data, options.encoding)
    return _delimited(content, options.delimiter, notes)


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next((e for mark, e in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), []
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Try --encoding cp1252.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ValueError(f"The file is not {encoding}: {error}. Pass its --encoding.") from None
    encoding = _code_page(data)
    note = (
        f"The file is not UTF-8, and was read as {encoding}. If names look wrong, pass --encoding."
    )
    return data.decode(encoding, errors="replace"), [note]


def _code_page(data: bytes) -> str:
    """Accents among Latin letters are too few to tell code pages apart; whole words are not."""
    from charset_normalizer import from_bytes

    if b"\0" in data:
        raise ValueError("The file is not a table. Pass CSV, TSV, xlsx, Parquet or npy.")
    words = b" ".join(re.findall(rb"[^\s,;\"]*[\x80-\xff][^\s,;\"]*", data)[:2000])
    guess = from_bytes(words).best() if re.search(rb"[\x80-\xff]{3}", words) else None
    return guess.encoding if guess else "cp1252"


def _delimited(content: str, delimiter: str | None, notes: list[str]) -> Grid:
    content = content.lstrip("\ufeff")
    if declared := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', content):
        delimiter, content = delimiter or declared[1], content[declared.end() :]
    delimiter = {"tab": "\t", r"\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is None:
        sample = "\n".join([line for line in content.splitlines() if line.strip()][:40])
        delimiter = max(_DELIMITERS, key=lambda candidate: _plausibility(sample, candidate))
    if len(delimiter) != 1:
        raise ValueError(f"--delimiter is {delimiter!r}. Pass one character, tab or space.")
    try:
        return Grid(_split(content, delimiter), delimiter, notes=notes)
    except csv.Error as error:
        raise ValueError(f"The file is not valid CSV ({error}). Check its quotes.") from None


def _split(content: str, delimiter: str) -> dict[int, list[Cell]]:
    lines = io.StringIO(content, newline=None)
    source = (line.strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows: dict[int, list[Cell]] = {}
    for row in reader:
        rows[reader.line_num] = [cells.clean(cell) for cell in row]
    return rows


def _plausibility(sample: str, delimiter: str) -> float:
    """The share of the sample that falls into rows of one width, times its share of numbers.

    csv.Sniffer counts characters, so that it takes decimal commas for delimiters.
    """
    try:
        rows = list(_split(sample, delimiter).values())
    except csv.Error:
        return -1.0
    widths = Counter(len(row) for row in rows if any(cells.kind(c) == "number" for c in row[:50]))
    if not widths:
        return 0.0
    width = widths.most_common(1)[0][0]
    regular = [row[:50] for row in rows if len(row) == width]
    numbers = sum(cells.kind(cell) != "text" for row in regular for cell in row)
    share = numbers / len(rows) / min(width, 50)
    if width == 1:  # A row such as 485,477,537 is more likely three numbers than one.
        return share / 2 if any(str(row[0]).count(",") > 1 for row in regular) else share
    # A tab or a semicolon in every row is no accident, as commas and spaces can be.
    return share + (width > 1 and delimiter in "\t;" and len(regular) > len(rows) / 2)


def _workbook(data: bytes, sheet: str | None) -> Grid:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # It warns of styles that it cannot keep.
        book = load_workbook(io.BytesIO(data), data_only=True)
    grids = {
        page.title: {k: [_cell(value) for value in row] for k, row in enumerate(page.values, 1)}
        for page in book.worksheets
        if page.title == sheet or (sheet is None and page.sheet_state == "visible")
    }
    tables = [
        name
        for name, rows in grids.items()
        if sum(any(cells.kind(cell) == "number" for cell in row) for row in rows.values()) > 1
    ]
    if len(tables) != 1:
        problem = "several sheets hold numbers" if tables else "no table of numbers was found"
        names = ", ".join(map(repr, tables or book.sheetnames))
        raise ValueError(f"In this workbook {problem}. Pass --sheet with one of: {names}.")
    notes = [f"Read the sheet {tables[0]!r}."] if len(book.sheetnames) > 1 else []
    return Grid(grids[tables[0]], notes=notes)


def _array(data: bytes) -> Grid:
    import numpy as np
    import pandas as pd

    try:
        if data.startswith(b"PAR1"):
            frame = pd.read_parquet(io.BytesIO(data))
            labelled = not isinstance(frame.index, pd.RangeIndex)
            frame = frame.reset_index(names=frame.index.name or "") if labelled else frame
            rows = [
                list(map(str, frame.columns)),
                *frame.astype(object).where(frame.notna()).values,
            ]
        else:
            rows = list(pd.DataFrame(np.load(io.BytesIO(data), allow_pickle=False)).values)
    except ValueError as error:
        raise ValueError(f"The file holds no two-dimensional table of numbers: {error}") from None
    grid = {k: [_cell(value) for value in row] for k, row in enumerate(rows, 1)}
    return Grid(grid, header_row=int(data.startswith(b"PAR1")))


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, str | complex) or not hasattr(value, "__float__"):
        return cells.clean(str(value))
    return float(value)
