"""Write a study: its rows, its tables and figures in three formats each, and one page."""

import json
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from lbo.files.writers.atomic import write_atomically, write_together
from lbo.files.writers.results import results_csv, table_csv
from lbo.report.page import png_uri, render
from lbo.report.study.charts import Chart, png_and_pdf
from lbo.report.study.latex import tabular
from lbo.report.study.layout import Layout

_BRIEF_LAYOUTS = ("summary", "ratios", "gap_ratios", "bounds")
_BRIEF_ROWS = 40
# Most file systems allow 255 bytes, and a character may take four.
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Findings:
    """What a study found.

    Attributes
    ----------
    tables : dict of DataFrame
        By file name. The first holds the raw rows and becomes results.csv.
    figures : dict of Figure
        By title. The numbers of a `Chart` are written beside it.
    notes : list of str
        Sentences for the top of the report.
    failures : list of str
        What went wrong. The report is written all the same, and `lbo evaluate` exits with 1.
    layouts : dict of Layout
        How to show some of the tables. The page then leads with these, and folds the plain ones.
    verdicts : list of str
        Sentences that say who won.
    score : float, optional
        What a sweeper minimises.
    """

    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    layouts: dict[str, Layout] = field(default_factory=dict)
    verdicts: list[str] = field(default_factory=list)
    score: float | None = None

    def main_tables(self) -> dict[str, Layout]:
        """What a reader sees first: the layouts, or else the condensed tables, or else the rows."""
        names = list(self.tables)[1:] or list(self.tables)
        return self.layouts or {name: Layout.of(self.tables[name]) for name in names}


def write_results(out: Path, rows: pd.DataFrame) -> None:
    """Replace results.csv."""
    write_atomically(out / "results.csv", results_csv(rows))


def write_study(
    out: Path, title: str, findings: Findings, machine: Mapping[str, str], config: Mapping[str, Any]
) -> None:
    """Write results.csv, tables/NAME.{csv,md,tex}, figures/NAME.{csv,pdf,png} and report.html."""
    main = findings.main_tables()
    plain = {name: Layout.of(table) for name, table in findings.tables.items()}
    files = {}
    for name, layout in (plain | main).items():
        files[f"{name}.csv"] = table_csv(findings.tables[name])
        files[f"{name}.md"] = layout.markdown().encode()
        files[f"{name}.tex"] = tabular(layout).encode()
    write_together(out / "tables", files)
    page = render(
        "study.html",
        title=title,
        findings=findings,
        tables=main,
        folded={name: layout for name, layout in plain.items() if layout != main.get(name)},
        figures=_write_figures(out / "figures", findings.figures),
        machine=machine,
        config=json.dumps(config, indent=1, ensure_ascii=False),
    )
    rows = next(iter(findings.tables.values()))
    write_together(out, {"results.csv": results_csv(rows), "report.html": page.encode()})


def _write_figures(folder: Path, figures: Mapping[str, Figure]) -> list[dict[str, Any]]:
    """Returns what the page shows of each."""
    files, shown = dict[str, bytes](), []
    for title, figure in figures.items():
        name, (png, pdf) = _file_name(title), png_and_pdf(figure)
        files |= {f"{name}.png": png, f"{name}.pdf": pdf}
        entry: dict[str, Any] = {"title": title, "name": name, "caption": "", "folded": False}
        if isinstance(figure, Chart):
            files[f"{name}.csv"] = table_csv(figure.numbers)
            entry |= {"caption": figure.caption, "folded": figure.folded}
        shown.append(entry | {"source": png_uri(png), "inches": figure.get_figwidth()})
    write_together(folder, files)
    return shown


def brief(findings: Findings) -> str:
    """The main tables, the notes and the verdicts, short enough for a terminal."""
    tables = [
        layout.markdown()
        for name, layout in findings.main_tables().items()
        if layout.n_rows <= _BRIEF_ROWS and (name in _BRIEF_LAYOUTS or not findings.layouts)
    ]
    return "\n".join([*tables, *findings.notes, *findings.verdicts])


def _file_name(title: str) -> str:
    """The title's words. One that has to be cut short gets a checksum, to stay unique."""
    name = "_".join(re.findall(r"[\w.]+", title.lower()))
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 9]}_{zlib.crc32(title.encode()):08x}"
    return name
