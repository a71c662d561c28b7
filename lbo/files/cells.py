"""What a cell means: a number in one of its many spellings, a missing value, or text."""

import math
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from numpy import ndarray

Cell = str | float
Kind = Literal["number", "missing", "text"]

_SPELLINGS = r"na n/a n.a. n.a nan -nan null none nil missing <na> nd n.d. #n/a #na #nv #null! \n"
MISSING = frozenset(["", *_SPELLINGS.split(), "?", ".", "..", "...", "-", "--", "–", "—"])

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a\x00"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# A longer cell is text, or a line that has yet to be split.
_LONGEST_DECORATED = 60
_DECORATED = re.compile(
    r"""(?P<open>\()?(?P<sign>[+-])?\s?[$€£¥]?\s?(?P<late_sign>-)?
    (?P<digits>[\d.,][\d.,'’\s]*?)(?:[eEdD](?P<exponent>[+-]?\d+))?
    \s?(?P<unit>[%$€£¥])?(?P<trailing>-)?(?(open)\))""",
    re.VERBOSE,
)
# Only commas mark groups of two digits, as in India's 12,34,567.
_DIGITS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d\d|[,'’\s]\d{3})*[,'’\s]\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.'’\s]\d{3})+)(,\d*)?"),
}
# Not #12, #N/A or the colour #ff0000, which label rows.
_REMARK = re.compile(r"(?!#(\d+|[0-9a-f]{6}|n/?a|[a-z/0]+[!?])$)(#+|//+|!|%+)\s*", re.IGNORECASE)


def clean(cell: str) -> str:
    """Without padding or invisible characters."""
    return (cell if cell.isascii() and cell.isprintable() else cell.translate(_INVISIBLE)).strip()


def number(cell: Cell, point: str) -> float | None:
    """The cell's value if its decimal mark is `point`, or None if it is not a number then."""
    if isinstance(cell, float):
        return cell
    if point == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if len(cell) > _LONGEST_DECORATED:
        return None
    bare = (
        cell.translate(_FULL_WIDTH)
        .removeprefix("=")
        .strip("'\"")
        .replace("−", "-")
        .replace("–", "-")
    )
    parts = _DECORATED.fullmatch(bare)
    if not parts or not _DIGITS[point].fullmatch(parts["digits"]):
        return None
    digits = re.sub(rf"[^\d{point}]", "", parts["digits"]).replace(",", ".")
    if digits in ("", "."):
        return None
    exponent = int(parts["exponent"] or 0) - 2 * (parts["unit"] == "%")
    negative = parts["open"] or parts["sign"] == "-" or parts["late_sign"] or parts["trailing"]
    return float(f"{'-' if negative else ''}{digits}e{exponent}")


def plain_numbers(column: Collection[Cell], missing: frozenset[str]) -> ndarray | None:
    """Ordinary numbers and missing values at once, or None if any cell needs a closer look."""
    if "_" in "".join([cell for cell in column if isinstance(cell, str)]):  # Python reads 1_2.
        return None
    with suppress(ValueError):
        return np.array(list(column), float)
    with suppress(ValueError):
        return np.array([np.nan if str(c).lower() in missing else c for c in column], float)
    return None


def as_cell(value: Any) -> Cell:
    """A value that another library has read."""
    if value is None:
        return ""
    if isinstance(value, str | complex | ndarray) or not hasattr(value, "__float__"):
        return clean(str(value))
    return float(value)


def kind(cell: Cell, missing: frozenset[str] = MISSING) -> Kind:
    """What the cell is, under either decimal mark."""
    if isinstance(cell, float):
        return "missing" if math.isnan(cell) or text(cell) in missing else "number"
    if cell.lower() in missing:
        return "missing"
    if _PLAIN.fullmatch(cell):
        return "number"
    return "text" if number(cell, ".") is None and number(cell, ",") is None else "number"


def text(cell: Cell) -> str:
    """The cell as a name."""
    if isinstance(cell, str):
        return cell
    return "" if math.isnan(cell) else f"{cell:.15g}"


def quoted(cell: Cell) -> str:
    """The cell in a message."""
    shown = text(cell)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def filled(row: list[Cell]) -> list[Cell]:
    """The cells that are not empty."""
    return [cell for cell in row if cell != ""]


def reach(row: list[Cell]) -> int:
    """The row's length without the empty cells at its end."""
    return next((j for j in range(len(row), 0, -1) if row[j - 1] != ""), 0)


def remark_mark(row: list[Cell]) -> str:
    """The # or the like with which a remark starts; empty for any other row."""
    first = next((cell for cell in row if cell != ""), "")
    mark = _REMARK.match(first) if isinstance(first, str) else None
    return mark[0] if mark else ""


def decimal_evidence(cells: Iterable[tuple[Cell, tuple[int, str]]]) -> dict[str, str]:
    """Of cells with their row and column, the first that needs ".", needs ",", or fits both.

    The keys are ".", "," and "?." or "?," for a cell such as 1.234 or 1,234.
    """
    found: dict[str, str] = {}
    for cell, (line, column) in cells:
        if isinstance(cell, float) or not ("," in cell or ("." in cell and "." not in found)):
            continue
        with_point, with_comma = number(cell, "."), number(cell, ",")
        if with_point != with_comma:
            both = "?," if "," in cell else "?."
            key = "," if with_point is None else "." if with_comma is None else both
            found.setdefault(key, f"{cell!r} in row {line}, column {column!r}")
    return found
