"""Numbers that stand for a missing value, such as -99.99 among returns or 99 in a survey."""

import re

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.content import Reading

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


def blank_missing_codes(values: ndarray, remarks: str, reading: Reading) -> None:
    """Replace the codes in a table by NaN, and note those that may be codes but were kept."""
    blank_given_codes(values, reading)
    if reading.options.keep_codes:
        return
    for code in _declared(remarks):
        if (found := values == code).any():
            values[found] = np.nan
            _note_blanked(code, found.sum(), "the file's own remarks mention", reading)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    every = np.concatenate([_CODES, _SMALL_CODES])
    outlying: dict[float, list[int]] = {}
    for j in np.flatnonzero(np.isin(low, every) | np.isin(high, every)).tolist():
        for code in _outlying_codes(values[:, j]):
            outlying.setdefault(code, []).append(j)
    for code, columns in sorted(outlying.items()):
        _judge(code, values, columns, (low == code) | (high == code), reading)
    _note_unknown_codes(values, np.where(np.isin(low, every), np.nan, low), reading)


def blank_given_codes(values: ndarray, reading: Reading) -> None:
    """Replace the numbers among --na-values, however the file spells them: -99 is also -99.0."""
    for text in reading.options.na_values:
        code = cells.number(text.strip(), "." if "." in text else reading.options.decimal or ",")
        if code is not None:
            values[values == code] = np.nan


def _declared(remarks: str) -> list[float]:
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
    code: float, values: ndarray, columns: list[int], extreme: ndarray, reading: Reading
) -> None:
    count = int((values[:, columns] == code).sum())
    # Among counts, 99 is now and then the largest of its column, but 98 and 100 occur too.
    near = np.abs(values - code) <= max(0.05 * abs(code), 1)
    neighbours = (~np.isin(values[near], np.concatenate([_CODES, _SMALL_CODES]))).sum()
    if neighbours > (10 if -code in _NINES else 1) * count:
        return
    # A single -99 may be the least of whole numbers that spread widely.
    unrivalled = code != -99 or count >= _REPEATS or not ((values < -33) & (values > code)).any()
    plainly = -code in _NINES and unrivalled
    if plainly or (count >= _REPEATS and code not in (-1, 9)):
        # Other columns that end at a negative code hold it too, however wide their data.
        where = np.union1d(columns, np.flatnonzero(extreme & plainly)).astype(int)
        found = values[:, where] == code
        values[:, where] = np.where(found, np.nan, values[:, where])
        _note_blanked(code, found.sum(), "lies far outside the other values", reading)
    elif abs(code) in _NINES or (code in _SMALL_CODES and count >= _REPEATS):
        _note_kept(code, reading)


def _note_unknown_codes(values: ndarray, low: ndarray, reading: Reading) -> None:
    """A negative value that recurs exactly, further below the rest than they are wide."""
    found = set()
    if (low < 0).any():
        for j in np.flatnonzero((low < 0) & ((values == low).sum(0) >= _REPEATS)).tolist():
            rest = values[:, j][values[:, j] > low[j]]
            far = len(rest) and rest.min() - low[j] > np.ptp(rest)
            if far and len(np.unique(rest)) > _REPEATS:
                found.add(float(low[j]))
    for code in sorted(found)[:_REPEATS]:
        _note_kept(code, reading)


def _note_kept(code: float, reading: Reading) -> None:
    reading.notes.append(
        f"{code:.15g} was read as a number. If it means missing, pass --na-values={code:.15g}."
    )


def _note_blanked(code: float, count: int, reason: str, reading: Reading) -> None:
    reading.notes.append(
        f"{code:.15g}, which {reason}, was read as missing in {count} of the cells, as with "
        f"--na-values={code:.15g}. Pass --keep-codes if it is a number."
    )
