"""What a cell means: a number in one of its many spellings, a missing value, or text."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy import ndarray

Cell = str | float
Kind = Literal["number", "missing", "text"]

_SPELLINGS = r"na n/a n.a. n.a nan -nan null none nil missing <na> nd n.d. #n/a #na #nv #null! \n"
MISSING = frozenset(["", *_SPELLINGS.split(), "?", ".", "..", "...", "-", "--", "–", "—"])

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a\x00"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DECORATED = re.compile(
    r"""(?P<open>\()?(?P<sign>[+-])?\s?[$€£¥]?\s?(?P<late_sign>-)?
    (?P<digits>[\d.,][\d.,'’\s]*?)(?:[eEdD](?P<exponent>[+-]?\d+))?
    \s?(?P<unit>[%$€£¥])?(?P<trailing>-)?(?(open)\))""",
    re.VERBOSE,
)
_DIGITS = {
    point: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}'’\s]\d{{2,3}})*[{group}'’\s]\d{{3}})([{point}]\d*)?"
    )
    for point, group in (".,", ",.")
}


def clean(cell: str) -> str:
    """Without padding or invisible characters."""
    return (cell if cell.isascii() and cell.isprintable() else cell.translate(_INVISIBLE)).strip()


def number(cell: Cell, point: str) -> float | None:
    """The cell's value if its decimal mark is `point`, or None if it is not a number then."""
    if isinstance(cell, float):
        return cell
    if point == "." and _PLAIN.fullmatch(cell):
        return float(cell)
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


def plain_numbers(column: Sequence[Cell], missing: frozenset[str]) -> ndarray | None:
    """A column of ordinary finite numbers at once, or None if any cell needs a closer look."""
    try:
        values = np.array(column, float)
    except ValueError:
        return None
    codes = [float(code) for code in missing if _PLAIN.fullmatch(code)]
    spelled = any(isinstance(cell, str) and "_" in cell for cell in column)  # Python reads 1_2.
    return (
        None if spelled or not np.isfinite(values).all() or np.isin(values, codes).any() else values
    )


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
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def quoted(cell: Cell) -> str:
    """The cell in a message."""
    shown = text(cell)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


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
