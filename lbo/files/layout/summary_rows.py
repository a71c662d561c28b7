"""Rows that are no samples: totals and means, a counter's leftovers, and rows of codes."""

import re
import warnings
from collections import Counter
from itertools import chain, takewhile

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.content import Reading, Sheet, row_ranges
from lbo.files.dates import are_packed_dates, is_written_date, run_like_a_calendar
from lbo.wording import listed

_TOTALS = frozenset(
    form(word)
    for word in ("total", "totals", "subtotal", "sub-total", "grand total")
    for form in (str.lower, str.upper, str.title, str.capitalize)
)
_RATINGS = frozenset(["average", "mean", "median", "minimum", "maximum"])
_SUMMARY = re.compile(
    r"(grand |sub|column |overall )?(totals?|summe|gesamt|means?|mittelwert|averages?|medians?)"
    r"|st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)\.?|stdev|variance|minimum|maximum|skew(ness)?"
    r"|kurtosis|transform(ation)?s?|t.?codes?"
    # What HTSeq, STAR and HUMAnN count beside the genes.
    r"|__\w+|(n_)?(unmapped|multimapping|no_?feature|ambiguous)|too_low_aqual|not_aligned"
    r"|alignment_not_unique",
    re.IGNORECASE,
)
# These are also the names of genes, shares and people.
_DOUBTFUL = re.compile(r"sums?|avg|std|sd|sem?|min|max|count|n|m|var|all|(25|50|75)%", re.I)
_QUALIFIER = re.compile(r"\s*(\(.*\))?:?$")
# Such rows are looked for this far from each end of the table.
_EDGE = 12
# A printed statistic is rounded, by at most this share of its column's standard deviation.
_ROUNDING = 0.05


def without_labelled_summaries(sheet: Sheet, reading: Reading) -> Sheet:
    """Set aside the rows that their labels give away, and those that --exclude names."""
    n = len(sheet.lines)
    depth = min(_EDGE, n - 2)
    ends = (range(depth), range(n - 1, n - 1 - depth, -1))
    dated = _has_dates(sheet)
    labels = {k: sheet.columns[0].label(k) if dated else _label(sheet, k) for k in chain(*ends)}
    found: dict[int, str] = {}
    for end in ends:
        run = list(takewhile(lambda k: _may_be_summary(labels[k], dated), end))
        if dated or any(_is_summary(labels[k]) for k in run):
            found |= {k: labels[k] for k in run}
    # Where labels repeat they are categories, among which "average" is a rating.
    counts = Counter(filter(None, labels.values()))
    if not dated and len(counts) <= 0.7 * counts.total():
        found = {k: label for k, label in found.items() if label.lower() not in _RATINGS}
    names = {column.name for column in sheet.columns}
    found = {k: label for k, label in found.items() if label not in names and counts[label] < 2}
    found |= {k: label for k, label in _totals(sheet).items() if label not in names}
    sheet = _without(sheet, found, "totals or codes", reading)
    return sheet if reading.transposed else _without(sheet, _excluded(sheet, reading), "", reading)


def without_computed_summaries(sheet: Sheet, reading: Reading) -> Sheet:
    """Set aside the rows that only their numbers give away."""
    numeric = [column.values for column in sheet.columns if not column.role][:200]
    n = len(sheet.lines)
    if len(numeric) < 2 or n < 4:
        return sheet
    labelled = sum(bool(_label(sheet, k)) for k in range(1, min(n - 1, 6))) > 1
    last = range(n - 1, max(n - 1 - _EDGE, 2), -1)
    run = list(takewhile(lambda k: _may_be_summary(_label(sheet, k), False), last))
    if run and _label(sheet, n - 1) in {_label(sheet, k) for k in range(min(n - 1, 100))}:
        run = []  # It is a category.
    if not run and labelled and not _label(sheet, n - 1):
        run = [n - 1]
    if not (run and any(_is_statistic(numeric, k, min(run)) for k in run)):
        run = [n - 1] if _is_exact_sum(numeric) else []
    if labelled and _starts_with_codes(sheet, numeric):
        run.append(0)
    return _without(sheet, {k: _label(sheet, k) for k in run}, "totals or codes", reading)


def _without(sheet: Sheet, found: dict[int, str], reason: str, reading: Reading) -> Sheet:
    kept = {label for label in found.values() if label in reading.options.include}
    reading.matched |= kept
    found = {k: label for k, label in sorted(found.items()) if label not in kept}
    if found and reason:
        labels = listed([cells.quoted(label) for label in dict.fromkeys(found.values())], 8)
        reading.notes.append(
            f"Set aside as {reason}: {row_ranges(sheet.lines[list(found)])} ({labels}). "
            "--include LABEL keeps one."
        )
    elif found:
        reading.notes.append(f"Excluded: {row_ranges(sheet.lines[list(found)])}.")
    return sheet.without_rows(found)


def _label(sheet: Sheet, k: int) -> str:
    """The row's first text."""
    for column in sheet.columns[:60]:
        if k in column.cells and cells.kind(column.cells[k]) == "text":
            return str(column.cells[k])
    first = str(sheet.columns[0].cells.get(k, ""))
    return first if first.endswith("%") and _DOUBTFUL.fullmatch(first) else ""


def _bare(label: str) -> str:
    return _QUALIFIER.sub("", label, count=1)


def _is_summary(label: str) -> bool:
    return _SUMMARY.fullmatch(_bare(label)) is not None


def _may_be_summary(label: str, among_dates: bool) -> bool:
    if among_dates and cells.kind(label) == "text" and not re.search(r"\d", label):
        return True
    return _is_summary(label) or _DOUBTFUL.fullmatch(_bare(label)) is not None


def _has_dates(sheet: Sheet) -> bool:
    """Whether the rows are labelled by dates alone, so that a label of words is out of place."""
    n, first = len(sheet.lines), sheet.columns[0]
    middle = range(max(n // 2 - 3, 0), min(n // 2 + 3, n))
    texts = [first.label(k) for k in middle]
    if not all(is_written_date(text) for text in texts):
        values = np.array([cells.number(text, ".") for text in texts], float)
        if not (are_packed_dates(values) or run_like_a_calendar(values)):
            return False
    return all(_label(sheet, k) in ("", first.label(k)) for k in middle)


def _totals(sheet: Sheet) -> dict[int, str]:
    """Totals of groups, anywhere in the table."""
    return {
        k: str(cell)
        for column in sheet.columns[:2]
        for k, cell in column.cells.items()
        if cell in _TOTALS
    }


def _excluded(sheet: Sheet, reading: Reading) -> dict[int, str]:
    """The rows that --exclude names. One that is named as a column is goes only from a matrix."""
    wanted, first = set(reading.options.exclude), sheet.columns[0]
    if len(sheet.lines) != len(sheet.columns) - 1:
        wanted -= {column.name for column in sheet.columns}
    labels = first.labels() if wanted else []
    found = {k: label for k, label in enumerate(labels) if label in wanted}
    # Text in a later column labels a row too, as the ticker does in a table of long form.
    others = wanted - set(found.values()) - reading.matched
    if words := {name for name in others if cells.kind(name) == "text"}:
        for column in sheet.columns[1:]:
            found |= {k: str(cell) for k, cell in column.cells.items() if cell in words}
    reading.matched |= set(found.values())
    return found


def _is_statistic(numeric: list[ndarray], k: int, end: int) -> bool:
    """Whether row k is one statistic of the rows before `end`, in every column."""
    body, row = np.array([values[:end] for values in numeric]), np.array([v[k] for v in numeric])
    seen = np.isfinite(row) & np.isfinite(body).any(1)
    body, row = np.where(np.isfinite(body), body, np.nan)[seen], row[seen]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Of single values.
        statistics = [f(body, axis=1) for f in (np.nansum, np.nanmean, np.nanmin, np.nanmax)]
        statistics += [np.nanstd(body, axis=1, ddof=ddof) for ddof in (0, 1)]
    room = _ROUNDING * np.nan_to_num(statistics[-1])
    statistics.append(np.isfinite(body).sum(1))
    return len(row) > 1 and any((np.abs(row - value) <= room).all() for value in statistics)


def _is_exact_sum(numeric: list[ndarray]) -> bool:
    """Among small counts or centred values, a last row could be the sum of the rest by chance."""
    for values in numeric:
        if not np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-9, atol=0):
            return False
    telling = [values for values in numeric if np.count_nonzero(values) > 3 and values[-1] != 0]
    return len(telling) > 1


def _starts_with_codes(sheet: Sheet, numeric: list[ndarray]) -> bool:
    """Small whole numbers above fractions, with a label unlike the numbered labels below."""
    n = min(len(sheet.lines), 20)
    numbered = [bool(re.search(r"\d", _label(sheet, k))) for k in range(n)]
    top = np.array([values[:n] for values in numeric])
    if numbered[0] or not all(numbered[1:]) or len(numeric) < 3 or not np.isfinite(top[:, 0]).all():
        return False
    later = top[:, 1:][np.isfinite(top[:, 1:])]
    small = (top[:, 0] % 1 == 0).all() and 0 < np.abs(top[:, 0]).max() < 10
    return bool(small and len(later) and (later % 1 != 0).mean() > 0.8)
