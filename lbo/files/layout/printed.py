"""The rows of a matrix as papers print it, among its title, its means and its notes."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from lbo.files import cells
from lbo.files.cells import Cell

STARS = re.compile(r"(?<=[\d)])\s?([*∗†‡ᵃᵇᶜ]+|n\.?s\.?|[abc])$")
_STATISTIC = re.compile(
    r"m|means?|s\.?d\.?|st(an)?d(ard)?\.? ?dev(iation)?\.?|n|α|ω|(cronbach.?s )?(alpha|α)|range"
    r"|min|max|skew(ness)?|kurtosis",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    """`entries` has the cells that hold numbers, and `places` their columns."""

    label: str
    entries: list[str]
    places: list[int]
    words: list[str]


@dataclass(frozen=True)
class Printed:
    """`unused` has the numbers of the file's other rows."""

    header: list[str]
    body: list[Row]
    unused: list[int]


def printed_matrix(rows: dict[int, list[Cell]], spaced: bool) -> Printed | None:
    """`spaced` says that a cell's place in its row does not tell its column."""
    parsed = {k: _row(row) for k, row in rows.items()}
    numeric = _rows_of_entries(rows, parsed)
    if len(numeric) < 2:
        return None
    above = [k for k in rows if k < numeric[0] and _may_name_columns(rows[k], parsed[k])]
    top = [cells.text(cell) for cell in rows[above[-1]]] if above else []
    # A matrix may have variables named M or N, and then has both a row and a column for them.
    labels = {row.label for row in parsed.values()}
    statistics = {j for j, name in enumerate(top) if _is_statistic(name, labels) and not spaced}
    lines = [k for k in rows if numeric[0] <= k <= numeric[-1] and not _are_intervals(rows[k])]
    while lines and _is_statistic(parsed[lines[-1]].label, top):
        lines.pop()
    if len(lines) < 2:
        return None
    body = {k: _row(["" if j in statistics else c for j, c in enumerate(rows[k])]) for k in lines}
    if (corner := _corner(rows, body)) and corner not in above:
        body[corner] = parsed[corner]
    header = [name for j, name in enumerate(top) if name and j not in statistics]
    if body[lines[0]].label and top[:1] != [""] and not spaced:
        header = header[1:]  # It names the column of labels.
    unused = [k for k in rows if k not in body and k not in above[-1:]]
    return Printed(header, [body[k] for k in sorted(body)], unused)


def _rows_of_entries(rows: dict[int, list[Cell]], parsed: dict[int, Row]) -> list[int]:
    numeric = [k for k, row in parsed.items() if row.entries and not row.words]
    numeric = [k for k in numeric if not cells.remark_mark(rows[k])]
    if sum(bool(parsed[k].label) for k in numeric) < len(numeric) / 2:
        numeric = [k for k in numeric if not parsed[k].label]  # A title may end in a number.
    return numeric[1:] if numeric and counts_up(parsed[numeric[0]].entries) else numeric


def _may_name_columns(row: list[Cell], parsed: Row) -> bool:
    several = bool(parsed.words) or len(parsed.entries) > 1
    return several and cells.kind(cells.filled(row)[-1]) != "missing"


def _is_statistic(name: str, variables: Collection[str]) -> bool:
    return name not in variables and _STATISTIC.fullmatch(name.rstrip(" =:")) is not None


def _corner(rows: dict[int, list[Cell]], body: dict[int, Row]) -> int | None:
    """The row whose one entry would be on the diagonal, if it has only a label or a dash."""
    first, last = body[min(body)], body[max(body)]
    lower = len(first.entries) < len(last.entries)
    k = min(body) - 1 if lower else max(body) + 1
    if min(len(first.entries), len(last.entries)) != 1 or k not in rows:
        return None
    bare = _row(rows[k])
    if bare.entries or bare.words or bool(bare.label) != bool(first.label):
        return None
    dashed = len(cells.filled(rows[k])) > bool(bare.label)
    ends = [row.entries[-1 if lower else 0] for row in body.values() if row.entries]
    return k if dashed or any(value_of(entry) != 1 for entry in ends) else None


def _row(row: list[Cell]) -> Row:
    texts = [cells.text(cell) if isinstance(cell, str) else repr(cell) for cell in row]
    kinds = [cells.kind(STARS.sub("", text)) for text in texts]
    # A label may follow its number, and in a table set with spaces it may be several words.
    start = int(kinds[:2] == ["number", "text"])
    end = start
    while end < len(row) and (kinds[end] == "text" or (end == start and texts[end] == "")):
        end += 1
    places = [j for j in range(end, len(row)) if kinds[j] == "number"]
    words = [text for text, kind in zip(texts[end:], kinds[end:], strict=True) if kind == "text"]
    label = [text for text in texts[start:end] if text]
    if not places and len(label) > 1:
        words += label[1:]
    return Row(" ".join(label), [texts[j] for j in places], places, words)


def _are_intervals(row: list[Cell]) -> bool:
    return all(str(cell).startswith("[") for cell in cells.filled(row))


def counts_up(entries: list[str]) -> bool:
    """Whether they number the variables: 1, 2, 3."""
    numbers = [entry.strip("()").removesuffix(".0").removesuffix(".") for entry in entries]
    first = 0 if numbers[0] == "0" else 1
    return len(numbers) > 1 and numbers == [str(first + j) for j in range(len(numbers))]


def value_of(entry: str, point: str | None = None) -> float | None:
    """An entry without its stars."""
    return cells.number(STARS.sub("", entry), point or ("." if "." in entry else ","))
