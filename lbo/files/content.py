"""The forms that a file's content takes on its way to a table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from mmap import mmap
from typing import Any, Self

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.options import ReadOptions
from lbo.wording import listed

# A large file is mapped into memory, since a copy would take a quarter as long as the parsing.
Bytes = bytes | mmap


class Refusal(ValueError):
    """A message for the user, as against a library's error about a damaged file."""


@dataclass
class Reading:
    """What is learned as a file is read. Problems are collected, so that one run shows them all."""

    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    format_has_variables_in_rows: bool = False
    is_triangle: bool = False
    # The notes on numbers that are most likely codes for a missing value, which stop a fit.
    likely_codes: list[str] = field(default_factory=list)
    # A cell that shows that the file holds numbers which became no variable.
    unread_numbers: str | None = None
    # The names given to --include and --exclude that a row or a column was found for.
    matched: set[str] = field(default_factory=set)
    # The other such names, and the names that the file has, for the message about them.
    unmatched: list[str] = field(default_factory=list)
    known_names: list[str] = field(default_factory=list)

    @cached_property
    def missing(self) -> frozenset[str]:
        return cells.MISSING | {value.strip().lower() for value in self.options.na_values}

    @property
    def transposed(self) -> bool:
        asked = self.options.transpose
        return self.format_has_variables_in_rows if asked is None else asked

    def expect_variables_in_rows(self, form: str) -> None:
        """For a format that says so. --transpose then changes nothing."""
        self.format_has_variables_in_rows = True
        if self.options.transpose is None:
            self.notes.append(
                f"The rows of {form} are genes, so they were read as the variables. "
                "--no-transpose reads them as samples."
            )

    def refuse_problems(self) -> None:
        """Raise a ValueError that lists the problems, if there are any."""
        if len(self.problems) > 1:
            heading = f"The file has {len(self.problems)} problems:"
            raise Refusal("\n- ".join([heading, *self.problems]))
        if self.problems:
            raise Refusal(self.problems[0])


@dataclass(frozen=True)
class Bulk:
    """The ordinary rows in the middle of a large file, which were parsed all at once.

    `values[j, k]` is column j of the file's row k if that is among `lines` and a number with the
    decimal mark `point`, and else NaN. `cells[j][k]` has what was not parsed. `without` reads
    the file again, cell by cell.
    """

    lines: ndarray
    values: ndarray
    cells: dict[int, dict[int, Cell]]
    point: str | None
    without: Callable[[], "Grid"]

    def filled(self, j: int) -> ndarray:
        """The rows that have something in column j."""
        texts = np.array([k for k, cell in self.cells.get(j, {}).items() if cell != ""], int)
        return np.union1d(self.lines[~np.isnan(self.values[j, self.lines])], texts)


@dataclass
class Grid:
    """Rows of cells by their number in the file, among which the table has yet to be found.

    `text` has the rows before they were split. `header_row` and `label_columns`, the number of
    leading columns that describe the rows, are set where the format tells them.
    """

    rows: dict[int, list[Cell]]
    delimiter: str | None = None
    text: dict[int, str] = field(default_factory=dict)
    bulk: Bulk | None = None
    header_row: int | None = None
    label_columns: int = 0


@dataclass
class Column:
    """`cells` has, by position, whatever has yet to be read as a number into `values`.

    `role` says why the column is no variable. `precision` is the type in which the file stored
    its numbers, and `value_labels` has the words that the file gives some of them.
    """

    name: str
    values: ndarray
    cells: dict[int, Cell] = field(default_factory=dict)
    unnamed: bool = False
    role: str | None = None
    precision: type = np.float64
    value_labels: dict[float, str] = field(default_factory=dict)

    def label(self, k: int) -> str:
        """One cell as a name."""
        return cells.text(self.cells[k] if k in self.cells else float(self.values[k]))

    def labels(self) -> list[str]:
        content = (self.cells.get(k, value) for k, value in enumerate(self.values.tolist()))
        return [cell if isinstance(cell, str) else cells.text(cell) for cell in content]


@dataclass
class Sheet:
    """Named columns, with each row's number in the file and the text that stood around them.

    If there is `storage`, its rows are the columns' values, which spares a large table a copy.
    """

    columns: list[Column]
    lines: ndarray
    delimiter: str | None = None
    point: str | None = None
    storage: ndarray | None = None
    remarks: str = ""

    def values_of_variables(self) -> ndarray:
        """The columns without a role, side by side."""
        kept = [j for j, column in enumerate(self.columns) if not column.role]
        if self.storage is not None and kept[-1] - kept[0] == len(kept) - 1:
            return self.storage[kept[0] : kept[-1] + 1].T
        return np.array([self.columns[j].values for j in kept]).T

    def without_rows(self, positions: Iterable[int]) -> Self:
        keep = np.ones(len(self.lines), bool)
        keep[list(positions)] = False
        if keep.all():
            return self
        moved = {old: new for new, old in enumerate(np.flatnonzero(keep).tolist())}
        columns = [
            replace(
                column,
                values=column.values[keep],
                cells={moved[k]: cell for k, cell in column.cells.items() if k in moved},
            )
            for column in self.columns
        ]
        return replace(self, columns=columns, lines=self.lines[keep], storage=None)


@dataclass(frozen=True)
class Matrix:
    """Nothing but numbers, in an array or a SciPy sparse array, and any names that came with it."""

    values: Any
    row_names: list[str] | None = None
    column_names: list[str] | None = None


Content = Grid | Sheet | Matrix


def precision_of(dtype: Any) -> type:
    """The type of float to which a number is rounded in a NumPy or pandas array."""
    narrow = {2: np.float16, 4: np.float32}
    return narrow.get(dtype.itemsize, np.float64) if dtype.kind == "f" else np.float64


def chosen_part(usable: list[str], present: list[str], what: str, reading: Reading) -> str:
    """The sheet, file or variable that --sheet names, or else the only one that holds a table."""
    wanted = reading.options.sheet
    choices = listed([repr(name) for name in usable or present])
    if wanted is not None and wanted not in present:
        raise Refusal(f"There is no {what} {wanted!r}. Pass --sheet with one of: {choices}.")
    if wanted is None and len(usable) > 1:
        raise Refusal(f"Several {what}s hold numbers. Pass --sheet with one of: {choices}.")
    if wanted is None and not usable:
        other = f", or pass --sheet with one of: {choices}" if present else ""
        raise Refusal(f"No {what} with a table of numbers was found. Check the file{other}.")
    name = usable[0] if wanted is None else wanted
    if len(present) > 1:
        reading.notes.append(f"Read the {what} {name!r}.")
    return name


def row_ranges(lines: Iterable[int]) -> str:
    """Such as "row 3" or "rows 1 to 4, 9"."""
    ordered = np.unique(list(lines))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    parts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"{'row' if len(ordered) == 1 else 'rows'} {listed(parts, 10)}"
