"""Find the table in a grid, among titles, remarks, metadata and other tables."""

from dataclasses import replace
from statistics import median

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.cells import Cell
from lbo.files.content import Grid, Reading, Sheet, row_ranges
from lbo.files.layout.alignment import aligned_data, aligned_names
from lbo.files.layout.blocks import Block, Rows, find_blocks
from lbo.files.layout.columns import sheet_of_rows
from lbo.files.layout.header import Header, find_header, is_mistyped_data

# A shorter run of rows beside a table is metadata or a footnote.
_FEWEST_ROWS = 3
# A first table of fewer rows than this, above a much longer one, may only describe that one.
_SHORT_TABLE, _MUCH_LONGER = 10, 4


def find_table(grid: Grid, reading: Reading) -> Sheet:
    """Where the layout is ambiguous, the problem names the row and the flag."""
    rows = Rows(grid, reading.missing)
    asked = reading.options.header_row
    header_row = grid.header_row if asked is None else asked
    blocks = _blocks(rows, header_row)
    block, others = _chosen(rows, blocks, header_row, reading)
    data = aligned_data(rows, block)
    realigned = any(row is not rows.cells[k] for k, row in data.items())
    # The bulk's rows are known to be data only where they lie between rows of one block.
    enclosed = sum(len(_bulk_rows(grid, other)) for other in blocks)
    if grid.bulk and (realigned or enclosed < len(grid.bulk.lines)):
        full = grid.bulk.without()
        return find_table(replace(grid, rows=full.rows, text=full.text, bulk=None), reading)
    if header_row is None:
        header = find_header(rows, block.above, data, reading)
    elif header_row:
        header = Header(aligned_names(rows, header_row, list(data.values())[:20]), [header_row])
    else:
        header = Header(None, [])
    data = _below_header(rows, block, header, data)
    in_bulk = _bulk_rows(grid, block)
    sheet = sheet_of_rows(grid, header.names, data, in_bulk, reading)
    _note_the_rest(rows, sheet, header, others, reading)
    return sheet


def _blocks(rows: Rows, header_row: int | None) -> list[Block]:
    if not any(map(rows.numbers, rows.cells)):
        raise ValueError("No numbers were found. Check the file, or pass --delimiter.")
    if header_row and header_row not in rows.cells:
        raise ValueError(f"Row {header_row} is empty or absent. Pass another --header-row.")
    blocks = find_blocks(rows, header_row or 0)
    if not blocks:
        where = f"below row {header_row}" if header_row else "outside its remarks"
        raise ValueError(f"The file has no numbers {where}. Check it, and --header-row.")
    return [_trimmed(rows, block) for block in blocks]


def _trimmed(rows: Rows, block: Block) -> Block:
    """Without the short rows of metadata and footnotes that hold a number or two."""
    usual = median(rows.numbers(k) for k in block.data)
    labelled = median(rows.kinds[k][0] == "text" for k in block.data) >= 0.5
    dated = median(rows.shape(k)[0] == "date" for k in block.data[-20:]) >= 0.5

    def is_note(k: int) -> bool:
        short = rows.size(k) <= max(usual / 2, 2) or rows.follows_gap(k)
        return short and rows.numbers(k) <= usual / 2 and rows.shape(k)[0] == "text"

    data = block.data
    start = next((i for i, k in enumerate(data) if not is_note(k)), 0)
    end = next((i for i in range(len(data), 0, -1) if not is_note(data[i - 1])), len(data))
    # Where labels are text, only a gap tells such a row from a sample with missing values.
    if labelled and not dated:
        start = max((i for i in range(1, start + 1) if rows.follows_gap(data[i])), default=0)
        end = next((i for i in range(end, len(data)) if rows.follows_gap(data[i])), len(data))
    if len(data) > 2 and _gives_the_size(rows.cells[data[0]], rows.cells[data[1]]):
        return Block([*block.above, data[0]], data[1:end])
    # Below names, a row is a sample until its cells show otherwise.
    if any(rows.size(k) > usual * 0.7 and not rows.is_remark(k) for k in block.above[-1:]):
        start = 0
    return Block(block.above + data[:start], data[start:end])


def _gives_the_size(row: list[Cell], below: list[Cell]) -> bool:
    """Whether a row only counts the rows and the columns of the table below it."""
    counts = [cells.text(cell) for cell in row]
    widths = {str(len(below)), str(len(below) - 1)}
    return len(row) == 2 < len(below) and all(map(str.isdigit, counts)) and bool(widths & {*counts})


def _chosen(
    rows: Rows, blocks: list[Block], header_row: int | None, reading: Reading
) -> tuple[Block, list[Block]]:
    """The table to read, and the file's other tables."""
    lengths = [len(block.data) + len(_bulk_rows(rows.grid, block)) for block in blocks]
    tables, largest = _tables(rows, blocks, lengths)
    tables = sorted({0, *tables}) if header_row else tables
    first, others = blocks[tables[0]], [blocks[i] for i in tables[1:]]
    if reading.options.join_tables:
        alike = [b for b in blocks[tables[0] + 1 :] if _width(rows, b) == _width(rows, first)]
        if unlike := [_start(rows, block) for block in others if block not in alike]:
            reading.problems.append(
                f"--join-tables needs tables of one width, unlike that at {row_ranges(unlike)}. "
                "Pass --header-row to read one table."
            )
        return Block(first.above, [k for block in (first, *alike) for k in block.data]), []
    apart = any(map(rows.follows_gap, blocks[largest].above))
    short = lengths[tables[0]] < min(
        _SHORT_TABLE, lengths[largest] / (_MUCH_LONGER if apart else 1)
    )
    if short and not header_row:
        reading.problems.append(
            f"The file holds a table of {lengths[tables[0]]} rows at row {_start(rows, first)} "
            f"and one of {lengths[largest]} at row {_start(rows, blocks[largest])}. "
            "Pass --header-row with the row of names of the one to read."
        )
    return first, others


def _tables(rows: Rows, blocks: list[Block], lengths: list[int]) -> tuple[list[int], int]:
    """The positions of the blocks that are tables and not metadata, and that of the largest."""
    # The upper quartile, since missing values make rows look narrow.
    widths = [np.quantile([rows.numbers(k) for k in block.data], 0.75) for block in blocks]
    # However long, a list of keys and values is not the table beside which it stands.
    keys = [
        w < 2 and rows.shape(b.data[0])[0] == "text" for w, b in zip(widths, blocks, strict=True)
    ]
    every = range(len(blocks))
    likely = [i for i in every if lengths[i] >= _FEWEST_ROWS and not keys[i]]
    largest = max(likely or every, key=lambda i: (lengths[i] * widths[i], i))

    def is_table(i: int) -> bool:
        short = lengths[i] < _SHORT_TABLE
        if widths[i] < widths[largest]:
            slight = short and lengths[i] < max(lengths[largest] / _MUCH_LONGER, _FEWEST_ROWS)
            return not (keys[i] or slight)
        if i < largest:
            return lengths[i] >= _FEWEST_ROWS and (bool(blocks[i].above) or not short)
        return lengths[i] >= _FEWEST_ROWS or bool(blocks[i].above)

    return [i for i in every if i == largest or is_table(i)], largest


def _width(rows: Rows, block: Block) -> int:
    return max(cells.reach(rows.cells[k]) for k in block.data)


def _start(rows: Rows, block: Block) -> int:
    """The row of a block's names, or else its first row."""
    first = block.data[0]
    return next((k for k in reversed(block.above) if rows.names_columns(k, first)), first)


def _bulk_rows(grid: Grid, block: Block) -> ndarray:
    """The bulk's rows that lie within the block."""
    lines = grid.bulk.lines if grid.bulk else np.zeros(0, int)
    return lines[(lines > block.data[0]) & (lines < block.data[-1])]


def _below_header(
    rows: Rows, block: Block, header: Header, data: dict[int, list[Cell]]
) -> dict[int, list[Cell]]:
    if not header.rows:
        return data
    last, first = header.rows[-1], block.data[0]
    mistyped = [k for k in block.above if k > last and is_mistyped_data(rows, k, first)]
    names = rows.cells[last]
    # A row of numbers alone may equal names such as 1, 2, 3 and yet be a sample.
    repeats = last in data and any(kind != "number" for kind in rows.kinds[last])
    below = {k: row for k, row in data.items() if k > last and not (repeats and row == names)}
    return {k: rows.cells[k] for k in mistyped} | below


def _note_the_rest(
    rows: Rows, sheet: Sheet, header: Header, others: list[Block], reading: Reading
) -> None:
    every = np.concatenate([list(rows.cells), rows.grid.bulk.lines if rows.grid.bulk else []])
    used = np.concatenate([sheet.lines, header.rows])
    rest = every[~np.isin(every.astype(int), used.astype(int))].astype(int)
    for block in others:
        rest = rest[(rest < (block.above or block.data)[0]) | (rest > block.data[-1])]
    if others:
        starts = row_ranges(_start(rows, block) for block in others)
        reading.notes.append(
            f"The file holds {len(others) + 1} tables, and only the first was read (rows "
            f"{sheet.lines[0]} to {sheet.lines[-1]}). Others start at {starts}: pass "
            "--header-row to read one of them, or --join-tables to read all as one."
        )
    if len(rest):
        reading.notes.append(f"Set aside as titles, remarks or metadata: {row_ranges(rest)}.")
    aside = [k for k in rest.tolist() if k in rows.cells]
    sheet.remarks = "\n".join(" ".join(map(cells.text, rows.cells[k][:60])) for k in aside)
    if wide := [k for k in aside if rows.numbers(k) > 2 and not rows.is_remark(k)]:
        reading.unread_numbers = f"row {wide[0]}"
