"""GCT files and GEO series matrices: delimited text with genes in rows, and metadata above."""

import re

from lbo.files import cells
from lbo.files.content import Grid, Reading, Refusal
from lbo.files.readers.delimited import read_delimited

_GCT_NAMES_ROW = 3


def read_gct(data: bytes, reading: Reading) -> Grid:
    """Its second line counts the genes and samples, and in version 1.3 the annotations of each."""
    lines = data.split(b"\n")
    genes, samples, *annotations = map(int, re.findall(rb"\d+", lines[1]) + [b"0"] * 3)
    of_genes, of_samples = annotations[:2] if b"1.3" in lines[0] else (1, 0)
    body = _GCT_NAMES_ROW + of_samples
    found = sum(bool(line.strip(b"\t,; \r")) for line in lines[body:])
    if found != genes:
        said = f"The GCT file declares {genes} genes, but holds {found}."
        reading.problems.append(f"{said} Copy it again, or correct its second line.")
    if of_samples:
        reading.notes.append(f"Set aside as annotation of the samples: rows 4 to {body}.")
    keep = {_GCT_NAMES_ROW - 1, *range(body, len(lines))}
    grid = _table(lines, keep, _GCT_NAMES_ROW, 1 + of_genes, "a GCT file", reading)
    named = cells.reach(grid.rows.get(_GCT_NAMES_ROW, [])) - 1 - of_genes
    if named != samples:
        said = f"The GCT file declares {samples} samples, but names {named}."
        reading.problems.append(f"{said} Correct its second line.")
    return grid


def read_geo(data: bytes, reading: Reading) -> Grid:
    lines = data.split(b"\n")
    marks = [k for k, line in enumerate(lines) if re.match(rb'"?!series_matrix_table_', line)]
    if len(marks) != 2:
        raise Refusal(
            "The GEO series matrix lacks the start or the end of its table. Copy it again."
        )
    begin, end = marks
    if end - begin < 3:
        raise Refusal(
            "The GEO series matrix describes its samples but holds no values, as is usual for "
            "sequencing. Fit the table of counts among the series' supplementary files."
        )
    if begin:
        reading.notes.append(f"Set aside as the series' metadata: rows 1 to {begin}.")
    return _table(lines, set(range(begin + 1, end)), begin + 2, 1, "a GEO series matrix", reading)


def _table(
    lines: list[bytes], keep: set[int], names_row: int, labels: int, form: str, reading: Reading
) -> Grid:
    """The other lines are blanked, so that each row keeps its number."""
    if reading.options.header_row:
        keep = (keep - {names_row - 1}) | {reading.options.header_row - 1}
    reading.expect_variables_in_rows(form)
    table = b"\n".join(line if k in keep else b"" for k, line in enumerate(lines))
    grid = read_delimited(table, reading)
    grid.header_row, grid.label_columns = names_row, labels
    return grid
