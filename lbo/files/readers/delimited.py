"""Delimited text as a grid."""

import csv
import re
from functools import partial

from lbo.files.content import Bytes, Grid, Reading, Refusal
from lbo.files.readers.bulk import grid_with_bulk
from lbo.files.readers.splitting import Lines, likeliest_delimiter, split


def read_delimited(data: Bytes, reading: Reading) -> Grid:
    """From UTF-8 whose lines end in a line feed."""
    delimiter = reading.options.delimiter
    if declared := re.match(rb'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', data):
        delimiter, data = delimiter or declared[1].decode(), data[declared.end() :]
    lines = Lines(data)
    delimiter = {"tab": "\t", r"\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is None:
        delimiter = likeliest_delimiter(lines.spread())
    if len(delimiter) != 1:
        raise Refusal(f"--delimiter is {delimiter!r}. Pass one character, tab or space.")
    cell_by_cell = partial(_cell_by_cell, lines, delimiter)
    try:
        return grid_with_bulk(lines, delimiter, reading, cell_by_cell) or cell_by_cell()
    except csv.Error as error:
        raise Refusal(f"The file is not valid CSV ({error}). Check its quotes.") from None


def _cell_by_cell(lines: Lines, delimiter: str) -> Grid:
    text = {k + 1: lines.text(k) for k in range(len(lines))}
    return Grid(dict(split((f"{line}\n" for line in text.values()), delimiter)), delimiter, text)
