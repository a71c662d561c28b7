"""Divide a grid into runs of data rows, each with the titles and names that stand above it."""

from dataclasses import dataclass
from functools import cached_property

from lbo.files import cells
from lbo.files.cells import Cell, Kind
from lbo.files.content import Grid
from lbo.files.dates import is_written_date

# So many cells tell what kind of row it is.
_SHOWN = 60


@dataclass
class Block:
    """Rows by their number in the file."""

    above: list[int]
    data: list[int]


class Rows:
    """The rows of a grid that are not blank, and what kind of cells they hold."""

    def __init__(self, grid: Grid, missing: frozenset[str]) -> None:
        self.grid, self.missing = grid, missing
        self.cells = {k: row for k, row in grid.rows.items() if cells.reach(row)}
        self.kinds = {k: self._kinds(row) for k, row in self.cells.items()}

    def _kinds(self, row: list[Cell]) -> list[Kind]:
        kinds = [cells.kind(cell, self.missing) for cell in row[:_SHOWN]]
        if "number" not in kinds:
            kinds += [cells.kind(cell, self.missing) for cell in row[_SHOWN:]]
        return kinds

    def numbers(self, k: int) -> int:
        return self.kinds[k].count("number")

    def size(self, k: int) -> int:
        return len(self.cells[k]) - self.cells[k].count("")

    def first(self, k: int) -> Cell:
        return next(cell for cell in self.cells[k] if cell != "")

    def is_remark(self, k: int) -> bool:
        return bool(cells.remark_mark(self.cells[k]))

    def is_keyed(self, k: int) -> bool:
        """Whether the row gives a property, as "Unit:" does, in a table whose labels differ."""
        return str(self.first(k)).endswith(":") and not self._labels_end_in_colons

    def follows_gap(self, k: int) -> bool:
        """Whether it has more blank rows above it than every row of the file has."""
        above = range(k - 1 - self._double_spaced, k)
        return all(j in self.grid.rows and j not in self.cells for j in above)

    def words_over_numbers(self, k: int, below: int) -> list[Cell]:
        """The cells of row k that are text where the row below has numbers."""
        # R writes no name above its row names.
        shift = len(self.cells[k]) == len(self.cells[below]) - 1
        triples = zip(self.cells[k], self.kinds[k], self.kinds[below][shift:], strict=False)
        return [cell for cell, kind, under in triples if (kind, under) == ("text", "number")]

    def names_columns(self, k: int, below: int) -> bool:
        words, numbers = self.words_over_numbers(k, below), self.numbers(below)
        return len(words) >= numbers / 2 and self.numbers(k) < numbers

    def shape(self, k: int) -> list[str]:
        pairs = zip(self.cells[k], self.kinds[k], strict=False)
        return ["date" if is_written_date(cell) else kind for cell, kind in pairs]

    @cached_property
    def _labels_end_in_colons(self) -> bool:
        last = [k for k in self.cells if self.numbers(k)][-5:]
        return all(str(self.first(k)).endswith(":") for k in last)

    @cached_property
    def _double_spaced(self) -> bool:
        numeric = [k for k in self.cells if self.numbers(k)]
        spaced = sum(k - 1 in self.grid.rows and k - 1 not in self.cells for k in numeric)
        return spaced > 0.8 * len(numeric)


def find_blocks(rows: Rows, after: int) -> list[Block]:
    """The blocks below row `after`, which holds names unless it is 0."""
    lines = [k for k in rows.cells if k > after]
    data = _data_rows(rows, lines)
    blocks: list[Block] = []
    between = [after] if after else []
    for k in lines:
        if k not in data:
            between.append(k)
            continue
        if not blocks or _starts_table(rows, blocks[-1], between, k):
            blocks.append(Block(between, [k]))
        else:
            blocks[-1].data += [j for j in between if not _is_aside(rows, j, blocks[-1])] + [k]
        between = []
    return blocks


def _data_rows(rows: Rows, lines: list[int]) -> set[int]:
    data, below = set(), None
    for k in reversed(lines):
        if not rows.numbers(k) or rows.is_remark(k) or rows.is_keyed(k):
            continue
        if below is None or not rows.names_columns(k, below):
            data.add(k)
            below = k
    return data


def _is_aside(rows: Rows, k: int, block: Block) -> bool:
    """Other text within a table stays there, and is reported as a cell that is no number."""
    return rows.is_remark(k) or _repeats_names(rows, k, block)


def _repeats_names(rows: Rows, k: int, block: Block) -> bool:
    return any(rows.cells[k] == rows.cells[j] for j in block.above)


def _starts_table(rows: Rows, block: Block, between: list[int], k: int) -> bool:
    last = block.data[-1]
    gap = any(rows.follows_gap(j) for j in (*between, k))
    if not between:
        other_width = len(rows.cells[k]) != len(rows.cells[last])
        unlabelled = rows.cells[k][0] == "" and all(rows.cells[j][0] != "" for j in block.data[1:])
        numbered_names = unlabelled and rows.cells[block.data[0]][0] == ""
        return gap and (other_width or numbered_names or _labels_restart(rows, block, k))
    plain = [j for j in between if not rows.is_remark(j)]
    names = [j for j in plain if rows.names_columns(j, k)]
    if repeated := [j for j in between if _repeats_names(rows, j, block)]:
        # Names that are only repeated, as on each page or in joined files, do not end a table.
        return gap or len(between) > len(repeated) or _labels_restart(rows, block, k)
    if names:
        distinct = max(len(set(rows.words_over_numbers(j, k))) for j in names)
        nameless = not block.above and len(block.data) < 3
        unlike = nameless or _outline(rows, k) != _outline(rows, last)
        wordy = distinct >= 3 or (distinct == 2 and len(plain) > len(names))
        return wordy or ((gap or unlike) and distinct >= min(2, rows.numbers(k)))
    titles = [j for j in plain if rows.follows_gap(j) and not is_written_date(rows.first(j))]
    commented = gap and any(rows.names_columns(j, k) for j in between if rows.size(j) > 1)
    return commented or any("text" in rows.kinds[j] for j in titles)


def _outline(rows: Rows, k: int) -> tuple[int, str]:
    return len(rows.cells[k]), rows.shape(k)[0]


def _labels_restart(rows: Rows, block: Block, k: int) -> bool:
    """Whether dates start again or change their form, as from months to years."""
    first, last, new = (cells.text(rows.cells[j][0]) for j in (block.data[0], block.data[-1], k))
    if is_written_date(last):
        return new == first or new.isdigit()
    dated = last.isdigit() and len(last) in (4, 6, 8) and "17" <= last[:2] <= "20"
    return dated and new.isdigit() and (new == first or len(new) != len(last))
