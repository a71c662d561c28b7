"""Dates, written as text or as numbers."""

import re

import numpy as np
from numpy import ndarray

from lbo.files.cells import Cell

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WRITTEN = re.compile(
    rf"""(\d{{4}}[-/]\d\d?([-/]\d\d?)? | \d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}} | \d\d?/\d{{4}}
    | \d{{4}}[\s:-]?[QMW]\d\d? | Q[1-4][\s-]?\d{{4}} | \d{{4}}[\s-]{_MONTH}
    | (\d\d?[\s-]?)?{_MONTH}[\s-]?(\d\d?,?\s)?\d{{2,4}}) ([\sT]\d.*)?""",
    re.IGNORECASE | re.VERBOSE,
)
_YEARS = (1700, 2100)
# Fewer distinct values may look like dates by chance.
_FEWEST = 4
# Counts of days or seconds between about 1950 and 2100, with the length of a day in their unit:
# a spreadsheet's, MATLAB's, and Unix time in seconds, milliseconds and nanoseconds.
_CLOCKS = (
    (18_000, 73_000, 1),
    (712_000, 767_000, 1),
    (3e8, 4.1e9, 86_400),
    (3e11, 4.1e12, 86_400e3),
    (3e17, 4.1e18, 86_400e9),
)
# In days: working days with holidays between them, a week, a month, a quarter and a year.
_CALENDAR_STEPS = ((1, 4), (7, 7), (28, 33), (89, 94), (364, 367))


def is_written_date(cell: Cell) -> bool:
    return isinstance(cell, str) and _WRITTEN.fullmatch(cell) is not None


def are_packed_dates(values: ndarray) -> bool:
    """Whether all are yyyymm or yyyymmdd, the latter perhaps with the time, in any order."""
    if not len(values) or not _YEARS[0] * 100 <= values[0] < _YEARS[1] * 1e10:
        return False
    digits = len(str(int(values[0])))
    if digits % 2 or (values % 1).any():
        return False
    year, month = np.divmod(values // 10 ** (digits - 6), 100)
    valid = _between(year, *_YEARS) & _between(month, 1, 12)
    if digits > 6:
        valid &= _between(values // 10 ** (digits - 8) % 100, 1, 31)
    return bool(valid.all()) and len(np.unique(values)) >= _FEWEST


def run_like_a_calendar(values: ndarray) -> bool:
    """Whether the values are years, or a clock's counts, and go one way."""
    steps = np.diff(values)
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return False
    steps = np.abs(steps[steps != 0])
    if len(steps) < _FEWEST - 1:
        return False
    low, high, usual = values.min(), values.max(), np.median(steps)
    even = _mostly(np.abs(steps - usual) <= 0.15 * usual)
    if _YEARS[0] <= low and high <= _YEARS[1]:
        return even or len(steps) >= _FEWEST
    if _are_periods_of_years(values):
        return True
    return any(
        (even and usual <= day) or any(_mostly(_between(steps / day, *s)) for s in _CALENDAR_STEPS)
        for first, last, day in _CLOCKS
        if first <= low and high <= last
    )


def _are_periods_of_years(values: ndarray) -> bool:
    """A year with its quarter, week or day, such as 20241 or 2024366; or yymmdd."""
    if (values % 1).any():
        return False
    for scale, periods in ((10, 4), (100, 53), (1000, 366)):
        year, period = np.divmod(values, scale)
        if (_between(year, *_YEARS) & _between(period, 1, periods)).all():
            return True
    short = values.min() >= 10_000 and values.max() < 1e6
    return bool(short) and len(values) > _FEWEST and are_packed_dates(values + 20_000_000)


def _between(values: ndarray, low: float, high: float) -> ndarray:
    return (values >= low) & (values <= high)


def _mostly(holds: ndarray) -> bool:
    return bool(holds.mean() >= 0.8)
