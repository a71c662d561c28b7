"""Write a study: its rows, its tables in three formats, and one self-contained page."""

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
from lbo.report.page import formatted, png, png_uri, render

_BRIEF_COLUMNS = ["problem", "case", "solver", "status", "n_iter", "seconds", "gap"]
_BRIEF_STAGES = ["n_stages", "n_safeguard", "gap_after_stages"]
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
        By caption.
    notes : list of str
        Sentences for the top of the report.
    failures : list of str
        What went wrong. The report is written all the same, and `lbo evaluate` exits with 1.
    """

    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def write_results(out: Path, rows: pd.DataFrame) -> None:
    """Replace results.csv."""
    write_atomically(out / "results.csv", results_csv(rows))


def write_study(
    out: Path, title: str, findings: Findings, machine: Mapping[str, str], config: Mapping[str, Any]
) -> None:
    """Write results.csv, tables/NAME.{csv,md,tex}, figures/NAME.png and report.html."""
    rows, *condensed = findings.tables.items()
    shown = {name: formatted(table) for name, table in [*condensed, rows]}
    files = {}
    for name, table in shown.items():
        latex = table.to_latex(index=False, escape=True).replace("λ", r"$\lambda$")
        files[f"{name}.csv"] = table_csv(findings.tables[name])
        files |= {f"{name}.md": _markdown(table).encode(), f"{name}.tex": latex.encode()}
    write_together(out / "tables", files)
    images = {caption: png(figure) for caption, figure in findings.figures.items()}
    write_together(out / "figures", {_file_name(name): image for name, image in images.items()})
    page = render(
        "study.html",
        title=title,
        notes=[*findings.failures, *findings.notes],
        tables=shown,
        folded=rows[0] if condensed else None,
        figures={caption: png_uri(image) for caption, image in images.items()},
        machine=machine,
        config=json.dumps(config, indent=1, ensure_ascii=False),
    )
    write_together(out, {"results.csv": results_csv(rows[1]), "report.html": page.encode()})


def brief(findings: Findings) -> str:
    """The notes and the main tables, short enough for a terminal."""
    tables = findings.tables
    ratios = [
        table.filter(regex="^(?!least_)")
        for name, table in tables.items()
        if name == "ratios" or name.startswith("gap_")
    ]
    if set(_BRIEF_COLUMNS) <= set(tables.get("summary", ())):
        chosen = [tables["summary"].filter([*_BRIEF_COLUMNS, *_BRIEF_STAGES]), *ratios]
    else:
        chosen = list(tables.values())[1:] or list(tables.values())
    short = [_markdown(formatted(table)) for table in chosen if len(table) <= _BRIEF_ROWS]
    return "\n".join([*short, *findings.notes])


def _file_name(caption: str) -> str:
    """The caption's words. One that has to be cut short gets a checksum, to stay unique."""
    name = "_".join(re.findall(r"[\w.]+", caption.lower()))
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 9]}_{zlib.crc32(caption.encode()):08x}"
    return f"{name}.png"


def _markdown(table: pd.DataFrame) -> str:
    escaped = table.replace({r"([|<*`\[])": r"\\\1", r"\s+": " "}, regex=True)
    return escaped.to_markdown(index=False, disable_numparse=True) + "\n"
