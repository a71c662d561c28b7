"""Find the names of the columns: in one row, in several levels, in a remark, or in numbers."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.content import Reading, row_ranges
from lbo.files.dates import are_packed_dates, run_like_a_calendar
from lbo.files.layout.alignment import aligned_names
from lbo.files.layout.blocks import Rows
from lbo.files.layout.roles import names_labels

# So many columns show whether a row names them.
_SHOWN = 300
# A header may leave some columns without a name.
_COVERED = 0.7
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°/²³$€£].*|units?|[kcmnµμu]?(g|m|l|s|v|a|w|j|hz|pa|mol)|mmhg|bpm|db|ppm|min"
    r"|h|sec|years?|yrs?|days?|usd|eur|gbp|pcs|percent|index|count|deg ?[cf]?|lbs?|in|ft",
    re.IGNORECASE,
)
_MEASUREMENT = re.compile(r"[<>~≤≥]=?\s?\S+|[-+]?[\d.,]+\s?\S{0,4}")


@dataclass(frozen=True)
class Header:
    """`names` is None if there are none. The data start after the last of `rows`."""

    names: list[Cell] | None
    rows: list[int]


def find_header(
    rows: Rows, above: list[int], data: dict[int, list[Cell]], reading: Reading
) -> Header:
    """The names may also prove to be the first of the data rows."""
    lines, body = list(data), list(data.values())
    body = body[1:20] + body[20:][-5:] or body
    numeric = _numeric_columns(body)
    split = {k: aligned_names(rows, k, body) for k in above}
    width = max(map(len, body))
    wordy = {k: row for k, row in split.items() if _has_words(row, numeric, rows, width)}
    full = [k for k, row in wordy.items() if _covers(row, numeric)]
    plain = [k for k in wordy if not rows.is_remark(k)]
    while len(plain) > 1 and plain[-2] in full and is_mistyped_data(rows, plain[-1], lines[0]):
        plain.pop()
    if plain and (header := _of_levels(rows, plain, lines, body, numeric)):
        reading.notes.append(f"The names were joined from {row_ranges(header.rows)}.")
        return header
    if candidates := [k for k in full if k in plain]:
        k = _best(rows, {k: split[k] for k in candidates}, numeric, width, reading)
        return Header(split[k], [k])
    even = len(set(map(len, body))) == 1
    first = aligned_names(rows, lines[0], body) if even else data[lines[0]]
    if len(data) > 1 and _are_numbered_names(first, body):
        reading.notes.append(
            f"Row {lines[0]} was read as names. If it is data, pass --header-row 0."
        )
        return Header(first, [lines[0]])
    if remark := _remark_of_names(rows, split, full, numeric, width):
        said = f"The names were read from the remark in row {remark} (see --header-row)."
        reading.notes.append(said)
        return Header(split[remark], [remark])
    if partial := [k for k in plain[-1:] if k == above[-1] and rows.size(k) > 1]:
        return Header(split[partial[0]], partial)
    reading.notes.append("The first row holds numbers, so it was read as data (see --header-row).")
    return Header(None, [])


def is_mistyped_data(rows: Rows, k: int, below: int) -> bool:
    """Whether a row of text between the names and the data is a sample with text in it."""
    if rows.is_remark(k) or rows.is_keyed(k):
        return False
    measured = sum(bool(_MEASUREMENT.fullmatch(str(w))) for w in rows.words_over_numbers(k, below))
    return rows.numbers(k) + measured > rows.numbers(below) / 3


def _numeric_columns(body: list[list[Cell]]) -> list[int]:
    numeric: list[int] = []
    for j in range(max(map(len, body))):
        kinds = [cells.kind(row[j]) for row in body if j < len(row)]
        if kinds.count("number") > kinds.count("text"):
            numeric.append(j)
        if len(numeric) == _SHOWN:
            break
    return numeric


def _at(row: list[Cell], columns: list[int]) -> list[str]:
    return [cells.text(row[j]) if j < len(row) else "" for j in columns]


def _named(row: list[Cell], numeric: list[int]) -> list[str]:
    """The names above the numbers. Labels that are numbers, in the first column, need none."""
    names = _at(row, numeric)
    return names[1:] if len(names) > 1 and not names[0] else names


def _has_words(row: list[Cell], numeric: list[int], rows: Rows, width: int) -> bool:
    if rows.grid.delimiter == " " and len(row) != width:
        return False
    names = [name for name in _at(row, numeric) if name.strip("-=:_+ ")]
    # A variable may be named as a missing value is spelled: Na, for sodium.
    words = sum(cells.kind(name) == "text" for name in names)
    kinds = [cells.kind(cell) for cell in cells.filled(row)[:3]]
    alone = len(kinds) == 1 and len(numeric) > 1
    key_and_value = kinds == ["text", "number"] and width > 2
    return words >= max(len(names) / 4, 1) and not alone and not key_and_value


def _covers(row: list[Cell], numeric: list[int]) -> bool:
    names = _named(row, numeric)
    return sum(map(bool, names)) > _COVERED * len(names)


def _tells_apart(row: list[Cell], numeric: list[int]) -> bool:
    names = _named(row, numeric)
    return all(names) and len(set(names)) == len(names)


def _remark_of_names(
    rows: Rows, split: dict[int, list[Cell]], full: list[int], numeric: list[int], width: int
) -> int | None:
    # In the last remark the names may be numbers, such as the identifiers of samples.
    last = [k for k in list(split)[-1:] if rows.is_remark(k) and len(split[k]) == width]
    left = [k for k in full or last if _covers(split[k], numeric) and not _is_setting(split[k])]
    left = [k for k in left if _tells_apart(split[k], numeric)] or left
    left = [k for k in left if not _are_units(_at(split[k], numeric))] or left
    return max(left, default=None)


def _is_setting(row: list[Cell]) -> bool:
    """Whether a remark, such as "rate = 250 Hz", has a word for each column by chance."""
    return any(str(cell).endswith((":", "=")) for cell in row[:-1])


def _are_units(names: list[str]) -> bool:
    units = sum(bool(_UNIT.fullmatch(name)) or name in cells.MISSING for name in names)
    return units > _COVERED * len(names)


def _of_levels(
    rows: Rows, wordy: list[int], data: list[int], body: list[list[Cell]], numeric: list[int]
) -> Header | None:
    """Adjacent rows that name the columns only together, or None if one row does."""
    lines = wordy[-1:]
    while (k := lines[0] - 1) in rows.cells and _may_be_level(rows, k):
        lines.insert(0, k)
    if lines[-1] + 1 == data[0] and _is_numbered_level(rows, data):
        lines.append(data[0])
    levels = [aligned_names(rows, k, body) for k in lines]
    apart = [_tells_apart(level, numeric) for level in levels]
    if _names_index(rows, lines[-1] + 1) and len(lines) > 1 and not apart[-1]:
        names = [rows.cells[lines[-1] + 1][0], *_joined(levels, numeric)[1:]]
        return Header(names, [*lines, lines[-1] + 1])
    if any(tells for k, tells in zip(lines, apart, strict=True) if k in wordy):
        return None
    for start in reversed(range(len(levels) - 1)):
        if _tells_apart(names := _joined(levels[start:], numeric), numeric):
            return Header(names, lines[start:])
    return None


def _may_be_level(rows: Rows, k: int) -> bool:
    alone = cells.reach(rows.cells[k]) == 1
    spaced = rows.grid.delimiter == " " and len(rows.cells[k]) != len(rows.cells[k + 1])
    return not (alone or spaced or rows.is_remark(k) or rows.is_keyed(k))


def _is_numbered_level(rows: Rows, data: list[int]) -> bool:
    """Whether the first row of numbers, such as 1, 2, 1, 2, lacks the label that samples have."""
    first, *labels = (cells.text(rows.cells[k][0]) for k in data[:20])
    if not first:
        return all(labels)
    numbered = all(re.search(r"\d", label) for label in labels if label != labels[0])
    whole = all(cells.text(cell).isdigit() for cell in cells.filled(rows.cells[data[0]][1:]))
    return numbered and whole and not re.search(r"\d", first)


def _names_index(rows: Rows, k: int) -> bool:
    """pandas writes the name of the index on a row of its own, below columns of several levels."""
    alone = k in rows.cells and cells.reach(rows.cells[k]) == 1 and not rows.is_remark(k)
    return alone and rows.kinds[k][0] == "text" and not re.search(r"\d", str(rows.cells[k][0]))


def _joined(levels: list[list[Cell]], numeric: list[int]) -> list[Cell]:
    """A blank above a name continues the level on its left, as merged cells do."""
    names: list[Cell] = []
    current = [""] * len(levels)
    for j in range(max(map(len, levels))):
        parts = [_at(level, [j])[0] for level in levels]
        parts = ["" if part.startswith("Unnamed: ") else part for part in parts]
        top = next((i for i, part in enumerate(parts) if part), None)
        current = parts if top is None else current[:top] + parts[top:]
        names.append(" ".join(dict.fromkeys(filter(None, current))))
        if j < numeric[0] or (j == 0 and all(parts)):
            current = [""] * len(levels)
    return names


def _best(
    rows: Rows, candidates: dict[int, list[Cell]], numeric: list[int], width: int, reading: Reading
) -> int:
    """Each test narrows the candidates, unless none would be left."""
    names = {k: _named(row, numeric) for k, row in candidates.items()}
    # Survey tools put the question, and then a machine's description of it, below each name.
    if any(row[-1].startswith('{"') for row in names.values()):
        return min(names)
    last_gap = max((k for k in rows.cells if k <= max(names) and rows.follows_gap(k)), default=0)
    tests = (
        lambda k: k >= last_gap,
        lambda k: not rows.is_keyed(k),
        lambda k: cells.reach(candidates[k]) <= width,
        lambda k: rows.numbers(k) < len(names[k]) / 2,
        lambda k: _tells_apart(candidates[k], numeric),
        lambda k: not _are_units(names[k]),
        lambda k: np.mean([len(name.split()) for name in names[k]]) < 2.5,  # Not descriptions.
        lambda k: not (names[k][-1].endswith(".") and " " in names[k][-1]),  # Not a sentence.
    )
    left = list(candidates)
    for test in tests:
        left = [k for k in left if test(k)] or left
    first, last = left[0], left[-1]
    # Descriptions repeat the names that explain themselves.
    if first != last and not any(a == b for a, b in zip(names[first], names[last], strict=False)):
        reading.problems.append(
            f"Rows {first} and {last} could both hold the names, such as "
            f"{names[first][-1]!r} and {names[last][-1]!r}. Pass --header-row."
        )
    return first


def _are_numbered_names(row: list[Cell], below: list[list[Cell]]) -> bool:
    """Whether a row of numbers is a header: 0, 1, 2, dates, or whole numbers above fractions."""
    if row[0] == "" and all(other[0] != "" for other in below):
        return len(set(cells.filled(row))) > max(0.9 * len(cells.filled(row)), 1)
    over_numbers = all(cells.kind(other[0]) == "number" for other in below)
    if cells.kind(row[0]) == "text" and (over_numbers or names_labels(str(row[0]))):
        return True
    numbers = [cell for cell in row[:_SHOWN] if cells.kind(cell) == "number"]
    values = [value for cell in numbers if (value := cells.number(cell, ".")) is not None]
    if len(set(values)) < max(len(values), 2) or not all(v.is_integer() for v in values):
        return False
    if len(values) > 2 and values[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(values)):
        return True
    if are_packed_dates(np.array(values)) or run_like_a_calendar(np.array(values)):
        return True
    later = [cells.text(c) for other in below for c in other[:_SHOWN] if cells.kind(c) == "number"]
    whole = all(cells.text(cell).isdigit() for cell in numbers)
    return whole and sum("." in cell or "," in cell for cell in later) > 0.9 * len(later)
