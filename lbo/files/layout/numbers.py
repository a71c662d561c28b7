"""Read each column's cells as numbers, or say why they are none."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.cells import Cell, Kind
from lbo.files.content import Column, Reading, Sheet
from lbo.files.layout.roles import names_dates, names_labels
from lbo.wording import listed

_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}")
_NUMBER_AND_MORE = re.compile(r"[-+]?[\d.,]*\d([\s;,|:]+[-+]?[\d.,]*\d\S*)+|[-+]?[\d.,]*\d\s\S+")
# A column with this many times more text than numbers is text.
_MOSTLY_TEXT = 4
# A long column is text if this many cells, from all through it, are.
_SAMPLED = 200


@dataclass(frozen=True)
class _Seen:
    """A column, with its cells as numbers if all are plain, and else with the kind of each."""

    column: Column
    plain: ndarray | None
    kinds: dict[Cell, Kind]

    def first(self, kind: Kind) -> int:
        return min(k for k, cell in self.column.cells.items() if self.kinds[cell] == kind)


def read_numbers(sheet: Sheet, reading: Reading) -> None:
    """Fill in the values of the columns that hold numbers, and give the others a role."""
    numeric = []
    for column in sheet.columns:
        forced = column.name in reading.options.include
        if column.name in reading.options.exclude:
            column.role = "excluded"
        elif forced or not column.role:
            seen = _look_at(column if forced else _thinned(column, reading), reading.missing)
            column.role = _why_not_numbers(seen, forced, reading)
            numeric += [] if column.role else [seen]
    _report_text([seen for seen in numeric if "text" in seen.kinds.values()], sheet, reading)
    point = reading.options.decimal or _decimal_mark(numeric, sheet, reading)
    wrong = [(seen.column, k) for seen in numeric if (k := _fill(seen, point)) is not None]
    if wrong and point is not None:
        column, k = wrong[0]
        reading.problems.append(
            f"Row {sheet.lines[k]}, column {column.name!r} holds {column.label(k)!r}, which is not "
            f"a finite number with the decimal mark {point!r}{_more_in([c for c, _ in wrong])}. "
            "Correct it, or pass --decimal or --na-values."
        )


def _thinned(column: Column, reading: Reading) -> Column:
    """A sample of a long column that is plainly text, and any other column whole."""
    if len(column.cells) < max(len(column.values), 2 * _SAMPLED):
        return column
    sample = {
        k: column.cells[k] for k in range(0, len(column.cells), len(column.cells) // _SAMPLED)
    }
    if any(cells.kind(cell, reading.missing) != "text" for cell in sample.values()):
        return column
    return replace(column, cells=sample)


def _look_at(column: Column, missing: frozenset[str]) -> _Seen:
    content = column.cells.values()
    plain = cells.plain_numbers(content, missing)
    if plain is not None and not np.isinf(plain).any():
        return _Seen(column, plain, {})
    return _Seen(column, None, {cell: cells.kind(cell, missing) for cell in set(content)})


def _why_not_numbers(seen: _Seen, forced: bool, reading: Reading) -> str | None:
    column = seen.column
    counts = Counter(map(seen.kinds.get, column.cells.values())) if seen.kinds else Counter()
    numbers = counts["number"] + np.count_nonzero(~np.isnan(column.values))
    numbers += 0 if seen.plain is None else np.count_nonzero(~np.isnan(seen.plain))
    if not numbers and not counts["text"]:
        return "empty"
    if numbers and not forced and names_dates(column.name):
        return "dates"
    if seen.kinds and all(_ADDRESS.fullmatch(str(cell)) for cell in seen.kinds if cell != ""):
        # Some, such as 192.168.100.200, could be numbers with thousands marks.
        return "IP addresses" if counts["text"] or "ip" in column.name.lower() else None
    if not counts["text"]:
        return None
    example = cells.text(column.cells[seen.first("text")])
    labels = column.unnamed or names_labels(column.name)
    if numbers and (forced or not (labels or counts["text"] > _MOSTLY_TEXT * numbers)):
        return None
    if _NUMBER_AND_MORE.fullmatch(example) and not labels:
        reading.unread_numbers = f"{cells.quoted(example)} in the column {column.name!r}"
        return f"text, such as {cells.quoted(example)}"
    return "text" if numbers else "text or dates"


def _more_in(columns: list[Column]) -> str:
    others = listed([cells.quoted(column.name) for column in columns[1:]], 8)
    return f" (there are more in {others})" if others else ""


def _report_text(mixed: list[_Seen], sheet: Sheet, reading: Reading) -> None:
    if not mixed:
        return
    column, k = mixed[0].column, mixed[0].first("text")
    words = {str(cell) for seen in mixed for cell, kind in seen.kinds.items() if kind == "text"}
    others = listed([cells.quoted(word) for word in sorted(words - {column.label(k)})], 8)
    reading.problems.append(
        f"Row {sheet.lines[k]}, column {cells.quoted(column.name)} holds "
        f"{cells.quoted(column.cells[k])}, which is not a number"
        f"{_more_in([seen.column for seen in mixed])}. {f'Nor are {others}. ' if others else ''}"
        "Correct it, --exclude the column, or if it means missing pass it to --na-values, with "
        "--missing drop or --missing pairwise."
    )


def _decimal_mark(numeric: list[_Seen], sheet: Sheet, reading: Reading) -> str | None:
    """None where the file does not tell, which is then one of its problems."""
    commas = any("," in str(cell) for seen in numeric for cell in seen.kinds)
    if not commas and sheet.delimiter != ";" and sheet.point != ",":
        return "."
    lines = sheet.lines.tolist()
    found = cells.decimal_evidence(
        (cell, (lines[k], seen.column.name))
        for seen in numeric
        for k, cell in seen.column.cells.items()
    )
    if sheet.point:
        found.setdefault(sheet.point, "The middle of the file")
    if "." in found and "," in found:
        reading.problems.append(
            f"{found['.']} has a decimal point, but {found[',']} has a decimal comma. "
            "Correct one of them, and pass --decimal."
        )
        return None
    if "." in found or "," in found:
        return "." if "." in found else ","
    if doubtful := found.get("?,") or (found.get("?.") if sheet.delimiter == ";" else None):
        reading.problems.append(
            f"{doubtful} may have a decimal mark or a thousands mark. "
            "Pass --decimal . or --decimal , to say which mark is the decimal one."
        )
        return None
    return "."


def _fill(seen: _Seen, point: str | None) -> int | None:
    """Returns the position of the first cell that is no finite number, if there is one.

    A cell that cannot be read becomes infinite, so that it does not count as missing too.
    """
    column, kinds = seen.column, seen.kinds
    if column.cells and seen.plain is not None and point != ",":
        column.values[list(column.cells)] = seen.plain
    elif column.cells:
        kinds = kinds or {cell: cells.kind(cell) for cell in set(column.cells.values())}
        read = {cell: _value(cell, kind, point or ".") for cell, kind in kinds.items()}
        column.values[list(column.cells)] = [read[cell] for cell in column.cells.values()]
    infinite = np.flatnonzero(np.isinf(column.values)).tolist()
    return next((k for k in infinite if kinds.get(column.cells.get(k, "")) != "text"), None)


def _value(cell: Cell, kind: Kind, point: str) -> float:
    if kind == "missing":
        return np.nan
    value = cells.number(cell, point)
    return np.inf if value is None else value
