"""The order in time of dates that are written as text, whether the year, month or day leads."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.files.dates import is_written_date

_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d([-/]\d\d)?|(19|20)\d{4}(\d\d)?")
_CLOCK = re.compile(r"(?:\s+|T)(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:\.\d+)?))?\s*([ap]m)?.*", re.I)
# A number, or the first three letters of a month. The Q of a quarter and the W of a week go.
_FIELD = re.compile(r"\d+|(?<![a-z])[a-z]{3}", re.IGNORECASE)
_FORMATS = (
    *("%Y %m %d", "%m %d %Y", "%d %m %Y", "%y %m %d", "%m %d %y", "%d %m %y"),
    *("%Y %b %d", "%b %d %Y", "%d %b %Y", "%b %d %y", "%d %b %y"),
    *("%Y %b", "%b %Y", "%b %y", "%b %d"),
    # A month, quarter or week beside its year. Read as a day of that year, it keeps its order.
    *("%Y %j", "%j %Y"),
)


def ranks_in_time(cells: Sequence[str]) -> ndarray | None:
    """Each cell's rank among the dates; None if they are no dates, or their order is in doubt.

    01/02/2024 has two readings. One of them counts if it alone fits every cell, or if it alone
    makes the column run one way.
    """
    clocks = [_CLOCK.search(cell) for cell in cells]
    days = [c[: clock.start()] if clock else c for c, clock in zip(cells, clocks, strict=True)]
    seconds = [_seconds(clock) if clock else 0.0 for clock in clocks]
    readings = [
        np.unique(np.column_stack([day_ranks, seconds]), axis=0, return_inverse=True)[1].ravel()
        for day_ranks in _readings(days)
    ]
    readings = [ranks for ranks in readings if rises(ranks) or rises(-ranks)] or readings
    if readings and all(np.array_equal(ranks, readings[0]) for ranks in readings):
        return readings[0]
    return None


def rises(ranks: ndarray) -> bool:
    """Whether no rank is below the one before it."""
    return bool((np.diff(ranks) >= 0).all())


def _readings(days: list[str]) -> Iterator[ndarray]:
    """The days' ranks under each format that fits them all."""
    if all(map(_YEAR_FIRST.fullmatch, days)):
        yield np.unique(days, return_inverse=True)[1]
        return
    if not all(map(is_written_date, days)):
        return
    places, distinct = pd.factorize(np.array(days, object))
    fields = [" ".join(_FIELD.findall(day)) for day in distinct]
    for form in _FORMATS:
        with suppress(ValueError):
            yield np.unique(pd.to_datetime(fields, format=form), return_inverse=True)[1][places]


def _seconds(clock: re.Match[str]) -> float:
    hour, minute, second, half = clock.groups()
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "pm")
    return 3600 * hours + 60 * int(minute) + float(second or 0)
