"""Lines into cells, and which delimiter does that best."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.content import Bytes

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLED_ON_TOP, _SAMPLED_THROUGHOUT = 16, 40
# Bytes that are searched at a time, so that the comparison stays in the cache.
_SCANNED = 2**18
# So many cells tell what kind of row it is.
_SHOWN, _SHOWN_CHARACTERS = 50, 4000


class Lines:
    """The lines of UTF-8 text, from 0, without a copy of it."""

    def __init__(self, data: Bytes) -> None:
        self.data = data
        ends = self._places(b"\n") + 1
        self.starts = np.concatenate([[0], ends[ends < len(data)], [len(data)]])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def raw(self, k: int) -> bytes:
        return self.data[self.starts[k] : self.starts[k + 1]]

    def text(self, k: int) -> str:
        return self.raw(k).decode().rstrip("\r\n")

    def spread(self) -> list[str]:
        """Lines from the top and from all through the file, which a long preamble cannot fill."""
        # An odd step cannot land on the blank lines of double spacing alone.
        through = range(0, len(self), len(self) // _SAMPLED_THROUGHOUT | 1)
        chosen = sorted({*range(min(len(self), _SAMPLED_ON_TOP)), *through})
        return [line for k in chosen if (line := self.text(k)).strip()]

    def has(self, character: bytes) -> bool:
        return self.data.find(character) >= 0

    def break_within_quotes(self) -> bool:
        return bool((np.searchsorted(self._places(b'"'), self.starts) % 2).any())

    def _places(self, character: bytes) -> ndarray:
        codes = np.frombuffer(self.data, np.uint8)
        pieces = range(0, len(codes) + 1, _SCANNED)
        found = [np.flatnonzero(codes[k : k + _SCANNED] == character[0]) + k for k in pieces]
        return np.concatenate(found)


def split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[Cell]]]:
    """Each row, with the number of lines read so far. A space stands for any white space."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        joined = "".join(row)
        tidy = joined.isascii() and joined.isprintable() and " " not in joined
        yield reader.line_num, list(row if tidy else map(cells.clean, row))


def split_line(line: str, delimiter: str) -> list[Cell]:
    return next(split([line], delimiter))[1]


def likeliest_delimiter(sample: list[str]) -> str:
    """csv.Sniffer counts characters, so that it takes decimal commas for delimiters."""
    starts = [line[:_SHOWN_CHARACTERS] for line in sample]
    # A line with an odd number of quotes is part of a row.
    whole = [line.replace('"', "") if line.count('"') % 2 else line for line in starts]
    lines = [line for line in whole if not cells.remark_mark([line.lstrip('" ')])] or whole
    return max(_DELIMITERS, key=lambda delimiter: _plausibility(lines, delimiter))


def _plausibility(lines: list[str], delimiter: str) -> float:
    """The share of the lines that fall into rows of one width, times their share of numbers."""
    try:
        rows = [split_line(line, delimiter)[:_SHOWN] for line in lines]
    except csv.Error:
        return -1.0
    # Stars mark the significant entries of a table of correlations.
    kinds = [[cells.kind(str(cell).rstrip("*")) for cell in row] for row in rows]
    numeric = [k for k, row in enumerate(kinds) if "number" in row]
    if not numeric:
        return 0.0
    width, count = Counter(len(rows[k]) for k in numeric).most_common(1)[0]
    ragged = count <= max(1, len(numeric) / 3)
    regular = [k for k in numeric if ragged or len(rows[k]) == width]
    share = sum(1 - kinds[k].count("text") / len(kinds[k]) for k in regular) / len(rows)
    if max(len(rows[k]) for k in regular) == 1:
        header = lines[numeric[0] - 1] if numeric[0] else None
        return share / 2 if _hides_columns([lines[k] for k in regular], header) else share
    # A tab or a semicolon in every row is no accident, as commas and spaces can be.
    divided = sum(len(row) > 1 for row in rows)
    return share + (delimiter in "\t;" and divided > len(rows) / 2)


def _hides_columns(numbers: list[str], header: str | None) -> bool:
    """Whether lines such as 485,477 or 485 477 are more likely several numbers than one."""
    for mark in ", ":
        counts = [line.strip().count(mark) for line in numbers]
        named_so = header is not None and mark in header.strip() and max(counts) > 0
        if named_so or min(counts) > (header is not None):
            return True
    return False
