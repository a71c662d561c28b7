"""A table as it is shown, whether in the page, in Markdown or in LaTeX."""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

import pandas as pd
from tabulate import tabulate

from lbo.report.page import formatted


class Cell(NamedTuple):
    """Plain text, which each format escapes. The best of a row is set in bold."""

    text: str
    best: bool = False


@dataclass(frozen=True)
class Layout:
    """Rows of text in blocks.

    Attributes
    ----------
    header : list of str
    blocks : dict of rows
        By the heading that stands above them, which may be empty.
    numeric : list of bool
        For each column, whether it is aligned to the right.
    caption : str
        What a reader needs to know about the numbers and their marks.
    """

    header: list[str]
    blocks: dict[str, list[list[Cell]]]
    numeric: list[bool]
    caption: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """A table just as it is."""
        rows = [[Cell(text) for text in row] for row in formatted(table).to_numpy()]
        numeric = [dtype.kind in "if" for dtype in table.dtypes]
        return cls([str(name) for name in table.columns], {"": rows}, numeric)

    @property
    def n_rows(self) -> int:
        return sum(map(len, self.blocks.values()))

    def markdown(self) -> str:
        """The table, with each heading in a row of its own, and then the caption."""
        lines = []
        for heading, rows in self.blocks.items():
            lines += [[f"*{_escaped(heading)}*"]] if heading else []
            for row in rows:
                lines.append([f"**{_escaped(t)}**" if best else _escaped(t) for t, best in row])
        table = tabulate(lines, list(map(_escaped, self.header)), "pipe", disable_numparse=True)
        return f"{table}\n\n{_escaped(self.caption)}\n" if self.caption else f"{table}\n"


def _escaped(text: str) -> str:
    return re.sub(r"([\\|<*`\[])", r"\\\1", " ".join(text.split()))
