"""Parse the ordinary rows in the middle of a large file with pandas, on several threads."""

import io
import os
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.content import Bulk, Grid, Reading
from lbo.files.readers.splitting import Lines, split_line

# In a smaller file, starting pandas' parser saves nothing.
_BULK_BYTES = 50_000
# The rows that are read cell by cell below and above the file's ends and anything unusual,
# because the layout is judged from them.
_BELOW, _ABOVE = 16, 6
# A piece stays in the cache as it is parsed, but has rows enough to repay the cost of each column.
_PIECE_BYTES, _PIECE_ROWS = 6_000_000, 2000
_MOST_THREADS = 4
# Before 3.1 pandas rounds the last digit of a number wrongly, unless it is asked not to.
_ROUNDS_WRONGLY = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


@dataclass(frozen=True)
class _Dialect:
    """What the ordinary rows look like. `point` is None while the decimal mark is in doubt."""

    delimiter: str
    width: int
    numeric: list[int]
    point: str | None
    missing: list[str]
    padded: bool

    @property
    def labels(self) -> list[int]:
        return sorted(set(range(self.width)) - set(self.numeric))


def grid_with_bulk(
    lines: Lines, delimiter: str, reading: Reading, without: Callable[[], Grid]
) -> Grid | None:
    """None if the file has no bulk of ordinary rows, one to a line."""
    dialect = _dialect(lines, delimiter, reading)
    if dialect is None:
        return None
    ordinary = np.zeros(len(lines), bool)
    ordinary[_BELOW:-_ABOVE] = True
    ends = np.flatnonzero(~ordinary)
    _leave_out(ordinary, ends[[not _is_sample(lines.text(k), dialect) for k in ends.tolist()]])
    marks = np.frombuffer(lines.data, np.uint8)[lines.starts[:-1]]
    _leave_out(ordinary, np.flatnonzero(np.isin(marks, list(b"#!%/\r\n"))))
    bulk = _parsed(lines, ordinary, dialect, without)
    if bulk is None:
        _leave_out(ordinary, _of_other_width(lines, dialect))
        bulk = _parsed(lines, ordinary, dialect, without)
    if bulk is not None and len(unusual := _unusual(bulk, dialect)):
        _leave_out(ordinary, unusual - 1)
        bulk = _parsed(lines, ordinary, dialect, without)
    if bulk is None:
        return None
    text = {k + 1: lines.text(k) for k in np.flatnonzero(~ordinary).tolist()}
    return Grid({k: split_line(line, delimiter) for k, line in text.items()}, delimiter, text, bulk)


def _dialect(lines: Lines, delimiter: str, reading: Reading) -> _Dialect | None:
    small = len(lines.data) < _BULK_BYTES or len(lines) < 2 * (_BELOW + _ABOVE)
    if small or lines.has(b"\0") or not delimiter.isascii():
        return None
    quoted = lines.has(b'"')
    if quoted and lines.break_within_quotes():
        return None
    sample = lines.spread()
    rows = [split_line(line, delimiter) for line in sample[len(sample) // 2 :: 3]]
    sizes = [len(cells.filled(row)) for row in rows]
    if len(set(sizes)) == len(sizes) and sorted(sizes) in (sizes, sizes[::-1]):
        return None  # It may be a triangle.
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    # The labels of variables keep their spelling, even if they are numbers.
    first = int(reading.transposed)
    numeric = [j for j in range(first, width) if _may_be_numbers(columns[j], reading)]
    seen = (cell for j in numeric[:200] for cell in columns[j])
    point = reading.options.decimal or _evident_mark(seen, lines, delimiter, quoted)
    spellings = {form(s) for s in cells.MISSING for form in (str, str.upper, str.title)}
    missing = [*spellings, "NaN", *reading.options.na_values]
    padded = quoted or any(f"{delimiter} " in line for line in sample)
    return _Dialect(delimiter, width, numeric, point, missing, padded) if numeric else None


def _may_be_numbers(column: tuple[Cell, ...], reading: Reading) -> bool:
    kinds = (cells.kind(cell, reading.missing) for cell in column)
    return next((kind for kind in kinds if kind != "missing"), "number") == "number"


def _evident_mark(seen: Iterable[Cell], lines: Lines, delimiter: str, quoted: bool) -> str | None:
    if delimiter != ";" and not (quoted if delimiter == "," else lines.has(b",")):
        return "."
    marks = cells.decimal_evidence((cell, (0, "")) for cell in seen).keys() & {".", ","}
    return marks.pop() if len(marks) == 1 else None


def _is_sample(line: str, dialect: _Dialect) -> bool:
    row = split_line(line, dialect.delimiter)
    kinds = {cells.kind(row[j]) for j in dialect.numeric[:20] if j < len(row)}
    return len(row) == dialect.width and "number" in kinds and "text" not in kinds


def _leave_out(ordinary: ndarray, unusual: ndarray) -> None:
    for k in unusual.tolist():
        ordinary[max(k - _ABOVE, 0) : k + _BELOW + 1] = False


def _parsed(
    lines: Lines, ordinary: ndarray, dialect: _Dialect, without: Callable[[], Grid]
) -> Bulk | None:
    """None if the rows are not of one width."""
    chosen = np.flatnonzero(ordinary)
    if not len(chosen):
        return None
    values = np.empty((dialect.width, len(lines) + 1))
    values[:, np.flatnonzero(~ordinary) + 1] = np.nan
    count = max(min(len(lines.data) // _PIECE_BYTES, len(chosen) // _PIECE_ROWS), 1)
    threads = min(os.cpu_count() or 1, _MOST_THREADS, count)
    count += -count % threads  # So that no thread idles during the last piece.
    parse = partial(_parse_piece, lines, dialect, values)
    unparsed: dict[int, dict[int, Cell]] = {}
    with ThreadPoolExecutor(threads) as pool:
        try:
            for piece in pool.map(parse, np.array_split(chosen, count)):
                for j, content in piece.items():
                    unparsed.setdefault(j, {}).update(content)
        except (ValueError, IndexError):
            return None
    return Bulk(chosen + 1, values, unparsed, dialect.point, without)


def _parse_piece(
    lines: Lines, dialect: _Dialect, values: ndarray, chosen: ndarray
) -> dict[int, dict[int, Cell]]:
    """Write the numbers of the chosen lines into `values`, and return the other cells."""
    adjacent = chosen[-1] - chosen[0] == len(chosen) - 1
    if adjacent:
        text = lines.data[lines.starts[chosen[0]] : lines.starts[chosen[-1] + 1]]
    else:
        text = b"".join(map(lines.raw, chosen.tolist()))
    frame = _frame(text, dialect)
    if frame.shape != (len(chosen), dialect.width):
        raise ValueError("The first row is of another width.")
    rows = slice(chosen[0] + 1, chosen[-1] + 2) if adjacent else chosen + 1
    texts = [j for j, dtype in enumerate(frame.dtypes) if dtype.kind not in "iuf"]
    numbers = (chosen + 1).tolist() if texts else []
    unparsed = {j: dict(zip(numbers, _cells(frame.pop(j)), strict=True)) for j in texts}
    for j in texts:
        values[j, rows] = np.nan
    # A row's label may be spelled NA. A list of spellings for each column would be far slower.
    for j in dialect.labels[:1]:
        for k in [k for k, cell in unparsed[j].items() if cell == ""]:
            unparsed[j][k] = [*split_line(lines.text(k - 1), dialect.delimiter)[j:], ""][0]
    parsed = frame.columns.to_numpy(int)
    values[parsed if adjacent else parsed[:, None], rows] = frame.to_numpy(float).T
    return unparsed


def _frame(text: bytes, dialect: _Dialect) -> pd.DataFrame:
    exact: dict[str, Any] = {"float_precision": "round_trip"} if _ROUNDS_WRONGLY else {}
    return pd.read_csv(
        io.BytesIO(text),
        sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
        header=None,
        skip_blank_lines=False,
        skipinitialspace=dialect.padded,  # It slows the parser by a tenth.
        low_memory=False,
        # With a mark that no number has, cells that have either stay text.
        decimal=dialect.point or "\x01",
        na_values=dialect.missing,
        keep_default_na=False,
        dtype=dict.fromkeys(dialect.labels, object) or None,
        **exact,
    )


def _cells(column: pd.Series) -> list[Cell]:
    values = column.to_numpy(object, na_value="").tolist()
    return list(map(cells.clean, map(str, values)))


def _of_other_width(lines: Lines, dialect: _Dialect) -> ndarray:
    def width(line: bytes) -> int:
        if b'"' in line:
            return len(split_line(line.decode(), dialect.delimiter))
        return len(line.split(None if dialect.delimiter == " " else dialect.delimiter.encode()))

    return np.flatnonzero([width(lines.raw(k)) != dialect.width for k in range(len(lines))])


def _unusual(bulk: Bulk, dialect: _Dialect) -> ndarray:
    """The rows without a number; and those that may lack a cell, where spaces cannot show it."""
    rows = bulk.lines
    for j in dialect.numeric:
        rows = rows[np.isnan(bulk.values[j, rows])]
        if unparsed := bulk.cells.get(j):
            rows = rows[[cells.kind(unparsed.get(k, "")) != "number" for k in rows.tolist()]]
        if not len(rows):
            break
    if dialect.delimiter != " ":
        return rows
    return np.union1d(rows, np.setdiff1d(bulk.lines, bulk.filled(dialect.width - 1)))
