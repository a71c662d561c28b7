"""Numbers that stand for a missing value, such as -99.99 among returns or 99 in a survey.

Only a flag makes one missing. What the numbers or the file's remarks suggest gives a note.
"""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.content import Reading
from lbo.wording import values_missing

_NINES = [float(f"{'9' * whole}.{'9' * places}") for whole in range(2, 10) for places in range(5)]
# Surveys number their kinds of non-response downwards from 99.
_KINDS = [66, 77, 88, 97, 98, 666, 777, 888, 997, 998, 7777, 8888, 9997, 9998]
# Those of weather records, well logs, 16-bit grids and climate models.
_OF_INSTRUMENTS = [-9.9, -9.99, -9.999, -999.25, -32767, -32768, 1e20, 1e30, 9.96921e36, -9.99e8]
_CODES = np.array([*_NINES, *_KINDS, *(-code for code in (*_NINES, *_KINDS)), *_OF_INSTRUMENTS])
# Codes only beside small whole numbers that are not negative.
_SMALL_CODES = np.array([-9, -8, -7, -1, 9])
# A code lies at least this many times as far from zero as the data on its side: 9 beside 5.
_FAR = 1.75
# A value that is not plainly a code must occur this often to be taken for one.
_REPEATS = 3
_NUMBER = re.compile(r"(?<![\w.-])-?\d+(?:\.\d+)?(?![\w-]|\.\d)")
_SPEAKS_OF_GAPS = re.compile(r"missing|\bgaps\b|no.?data|not available|fill.?value", re.I)


def blank_given_codes(values: ndarray, precisions: Sequence[type], reading: Reading) -> None:
    """Replace the numbers among --na-values, however the file spells them: -99 is also -99.0.

    Each is first rounded as its column was. `precisions` has one type, or one for each column.
    """
    for text in reading.options.na_values:
        code = cells.number(text.strip(), "." if "." in text else reading.options.decimal or ",")
        if code is not None:
            with np.errstate(over="ignore"):
                stored = np.array([precision(code) for precision in precisions], float)
            values[values == stored] = np.nan


def look_for_codes(
    values: ndarray, precisions: Sequence[type], remarks: str, reading: Reading
) -> None:
    """Note the numbers that may be codes. With --blank-codes, replace the likely ones by NaN."""
    if reading.options.keep_codes:
        return
    every = np.concatenate([_CODES, _SMALL_CODES])
    written = _with_exact_codes(values, precisions)
    low, high = np.fmin.reduce(written), np.fmax.reduce(written)
    outlying: dict[float, list[int]] = {}
    for j in np.flatnonzero(np.isin(low, every) | np.isin(high, every)).tolist():
        for code in _outlying_codes(written[:, j]):
            outlying.setdefault(code, []).append(j)
    possible = _unknown_codes(written, np.where(np.isin(low, every), np.nan, low))
    possible += [code for code in _mentioned(remarks) if (written == code).any()]
    likely = {}
    for code, columns in sorted(outlying.items()):
        verdict = _judge(code, written, columns)
        if verdict == "possible":
            possible.append(code)
        elif verdict is not None:
            where = np.isin(np.arange(len(low)), columns)
            if verdict == "plain":  # Columns that end at it hold it too, however wide their data.
                where |= (low == code) | (high == code)
            likely[code] = (written == code) & where
    for code, found in likely.items():
        _settle(code, values, found, reading)
    reading.notes += [
        f"{code:.15g} was read as a number. If it means missing, pass --na-values={code:.15g}."
        for code in sorted(set(possible) - set(likely))
    ]


def _with_exact_codes(values: ndarray, precisions: Sequence[type]) -> ndarray:
    """The values, or a copy in which float32's -99.98999786 is -99.99 again."""
    single = np.array([precision is np.float32 for precision in precisions])
    if not single.any():
        return values
    ends = np.concatenate([np.fmin.reduce(values), np.fmax.reduce(values)])
    for code in _CODES[np.isin(_CODES.astype(np.float32), ends)].tolist():
        if float(str(np.float32(code))) == code:  # Longer codes round to ordinary numbers.
            values = np.where((values == float(np.float32(code))) & single, code, values)
    return values


def _mentioned(remarks: str) -> list[float]:
    """Negative nines in any remark; and nines or negative numbers in a remark about gaps."""
    codes = []
    for line in remarks.replace("−", "-").splitlines():
        numbers = list(map(float, _NUMBER.findall(line)))
        codes += [number for number in numbers if -number in _NINES]
        if _SPEAKS_OF_GAPS.search(line):
            codes += [number for number in numbers if number < 0 or number in _NINES]
    return sorted(set(codes))


def _outlying_codes(column: ndarray) -> list[float]:
    distinct = np.unique(column[np.isfinite(column)])
    # A code that is not beyond the rest is one of the rest.
    rest = distinct[~np.isin(distinct, _CODES)]
    ratings = rest[~np.isin(rest, _SMALL_CODES)]
    if len(ratings) and (ratings >= 0).all() and (ratings % 1 == 0).all():
        rest = ratings if ratings.max() <= 10 else rest[(rest >= 0) | (rest == -1)]
    if not len(rest):
        return []
    low, high = _FAR * min(rest[0], 0), _FAR * max(rest[-1], 0)
    return distinct[(distinct < low) | (distinct > high)].tolist()


def _judge(
    code: float, values: ndarray, columns: list[int]
) -> Literal["plain", "likely", "possible"] | None:
    """How surely a number is a code, given the columns in which it lies far outside the rest."""
    count = int((values[:, columns] == code).sum())
    # Among counts, 99 is now and then the largest of its column, but 98 and 100 occur too.
    near = np.abs(values - code) <= max(0.05 * abs(code), 1)
    neighbours = (~np.isin(values[near], np.concatenate([_CODES, _SMALL_CODES]))).sum()
    if neighbours > (10 if -code in _NINES else 1) * count:
        return None
    # A single -99 may be the least of whole numbers that spread widely.
    unrivalled = code != -99 or count >= _REPEATS or not ((values < -33) & (values > code)).any()
    if -code in _NINES and unrivalled:
        return "plain"
    if count >= _REPEATS and code not in (-1, 9):
        return "likely"
    if abs(code) in _NINES or (code in _SMALL_CODES and count >= _REPEATS):
        return "possible"
    return None


def _unknown_codes(values: ndarray, low: ndarray) -> list[float]:
    """A negative value that recurs exactly, further below the rest than they are wide."""
    found = set()
    if (low < 0).any():
        for j in np.flatnonzero((low < 0) & ((values == low).sum(0) >= _REPEATS)).tolist():
            rest = values[:, j][values[:, j] > low[j]]
            far = len(rest) and rest.min() - low[j] > np.ptp(rest)
            if far and len(np.unique(rest)) > _REPEATS:
                found.add(float(low[j]))
    return sorted(found)[:_REPEATS]


def _settle(code: float, values: ndarray, found: ndarray, reading: Reading) -> None:
    """`found` marks the cells that hold a likely code."""
    far = f"{code:.15g}, which lies far outside the other values,"
    if reading.options.blank_codes:
        values[found] = np.nan
        reading.notes.append(f"{far} was read as missing in {found.sum()} of the cells.")
        return
    reading.likely_codes.append(
        f"{far} was read as a number. If it is a code, {values_missing(found.sum())}: pass "
        f"--na-values={code:.15g}, or --blank-codes for all such codes. If not, pass --keep-codes."
    )
    reading.notes.append(reading.likely_codes[-1])
