"""Put the cells of rows that were lined up for the eye into their columns."""

import re
from collections import Counter

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.layout.blocks import Block, Rows

_WIDE_SPACE = re.compile(r"\s{2,}|\t")


def aligned_data(rows: Rows, block: Block) -> dict[int, list[Cell]]:
    """The block's data rows. Those that needed no change are the grid's own lists."""
    data = {k: rows.cells[k] for k in block.data}
    lengths = Counter(map(len, data.values()))
    if len(lengths) == 1:
        return data
    sizes = {rows.size(k) for k in data}
    if rows.grid.delimiter == "\t" and len(sizes) == 1:
        # Runs of tabs line the columns up, unless there are more names than cells in a row.
        size = sizes.pop()
        if all(rows.size(k) <= size for k in block.above[-1:]):
            return {k: cells.filled(row) for k, row in data.items()}
    if rows.grid.delimiter == " ":
        return _by_position(data, rows.grid.text) or _by_wide_spaces(data, rows.grid.text) or data
    return data


def aligned_names(rows: Rows, k: int, body: list[list[Cell]]) -> list[Cell]:
    """Row k without the mark of a remark, split so that it matches the body if any split does."""
    row, grid = rows.cells[k], rows.grid
    width, reach = Counter(map(len, body)).most_common(1)[0][0], max(map(cells.reach, body))
    mark = cells.remark_mark(row)
    if mark and row[0] != "" and not (row[0] == mark and len(row) == width):  # A column named #.
        first = str(row[0]).removeprefix(mark)
        row = [first, *row[1:]] if first or len(row) <= width else row[1:]
    if cells.reach(row) != reach and k in grid.text:
        used = [j for j in range(reach) if any(j < len(other) and other[j] != "" for other in body)]
        line = grid.text[k].strip().removeprefix(mark)
        for names in _other_splits(row, line, grid.delimiter, bool(mark)):
            if len(names) == len(used) or (len(names) == len(used) - 1 > 1 and len(row) != width):
                placed = dict(zip(reversed(used), reversed(names), strict=False))
                return [placed.get(j, "") for j in range(width)]
    # R writes no name above its row names.
    return ["", *row] if len(row) == width - 1 and reach >= width else row


def _other_splits(
    row: list[Cell], line: str, delimiter: str | None, remark: bool
) -> list[list[Cell]]:
    splits = [cells.filled(row)] if delimiter == "\t" else []
    if delimiter == " ":
        splits += [_wide_cells(line)] if '"' not in line else []
        splits += [list(re.split(r"\s*[,;]\s*", line.strip()))]
    elif delimiter == "\t" and cells.reach(row) == 1:
        splits += [_wide_cells(line), list(line.split())] if remark else [_wide_cells(line)]
    return splits


def _wide_cells(line: str) -> list[Cell]:
    """Split where there is more than one space, which leaves names of several words whole."""
    return list(_WIDE_SPACE.split(line.strip()))


def _by_wide_spaces(
    data: dict[int, list[Cell]], text: dict[int, str]
) -> dict[int, list[Cell]] | None:
    split = {k: _wide_cells(text[k]) for k in data}
    lengths = set(map(len, split.values()))
    return split if len(lengths) == 1 and lengths != {1} else None


def _by_position(data: dict[int, list[Cell]], text: dict[int, str]) -> dict[int, list[Cell]] | None:
    """Columns of fixed width in which a blank is a missing value, or None if they are not that."""
    words = {k: list(re.finditer(r"\S+", text[k].expandtabs())) for k in data}
    width = max(map(len, words.values()))
    full = [row for row in words.values() if len(row) == width]
    if len(full) < 2:
        return None
    spans = [
        (min(word.start() for word in column), max(word.end() for word in column))
        for column in zip(*full, strict=True)
    ]
    # With one space between words, a short row fits the first columns whichever it lacks.
    padded = any(_WIDE_SPACE.search(text[k].rstrip()) for k in data)
    placed: dict[int, list[Cell]] = {}
    for k, row in words.items():
        placed[k] = [""] * width
        for word in row:
            under = [j for j, (a, b) in enumerate(spans) if word.start() < b and word.end() > a]
            if not padded or len(under) != 1 or placed[k][under[0]] != "":
                return None
            placed[k][under[0]] = word[0]
    # Words of one label must not pass for columns that most rows leave empty.
    gaps = {j for row in placed.values() for j, cell in enumerate(row) if cell == ""}
    texts = any(cells.kind(row[j]) == "text" for row in placed.values() for j in gaps)
    return None if texts else placed
