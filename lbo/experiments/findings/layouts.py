"""Tables with a column for each solver, from long ones with a row for each cell."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from lbo.report.study.layout import Cell, Layout

_MARKS = {
    ">": "> marks what a solve had spent when it ended uncertified.",
    "–": "– marks a figure that some solve did not reach.",
    "≤": "≤ marks a rival that ended uncertified.",
    "†": "† marks a network whose safeguard did part of the work.",
}
# The columns of `summaries.ratios` and `gap_ratios`, in words.
_RATIOS = {
    "seconds": "time, geometric mean",
    "least_seconds": "time, least",
    "seconds_uncertified": "time without the rival's certificates, geometric mean",
    "least_seconds_uncertified": "time without the rival's certificates, least",
    "n_iter": "iterations, geometric mean",
    "least_n_iter": "iterations, least",
    "n_iter_with_safeguard": "iterations with the safeguard's, geometric mean",
    "least_n_iter_with_safeguard": "iterations with the safeguard's, least",
    "gap_after": "gap, geometric mean",
    "least_gap_after": "gap, least",
}
_COUNTS = {
    "cases": "solves compared",
    "rival_unconverged": "of which the rival did not converge",
    "handed_over": "of which the safeguard had to finish",
    "own_stages": "mean stages of {subject}",
    "own_safeguard": "mean iterations of its safeguard",
}


def grid(
    table: pd.DataFrame,
    columns: str,
    order: Sequence[str],
    cells: Callable[[pd.DataFrame], Mapping[str, Cell]],
    caption: str,
) -> Layout:
    """Lay out a table by its `block`, its `row` and its `columns`, and explain any marks.

    `cells` takes the entries of one row, and gives the cell of each column.
    """
    names = [name for name in order if name in set(table[columns])]
    blocks: dict[str, list[list[Cell]]] = {}
    for (block, name), row in table.groupby(["block", "row"], sort=False):
        found = cells(row)
        line = [Cell(name), *(found.get(column, Cell("")) for column in names)]
        blocks.setdefault(block, []).append(line)
    texts = "".join(cell.text for lines in blocks.values() for line in lines for cell in line[1:])
    caption = " ".join([caption, *(meaning for mark, meaning in _MARKS.items() if mark in texts)])
    return Layout(["", *names], blocks, [False] + [True] * len(names), caption)


def ratios(table: pd.DataFrame, subject: str, caption: str) -> Layout:
    """A table of `summaries.ratios` or `gap_ratios`, with its columns named in full."""
    words = {k: v.format(subject=subject) for k, v in (_RATIOS | _COUNTS).items() if k in table}
    long = table.melt(["problem", "rival"], list(words)).dropna()
    long["row"] = long["variable"].map(words)
    long["block"] = long["problem"] + f": the rival over {subject}"

    def cells(row: pd.DataFrame) -> dict[str, Cell]:
        unit = "×" if row["variable"].iloc[0] in _RATIOS else ""
        return {run.rival: Cell(number(run.value) + unit) for run in row.itertuples()}

    return grid(long, "rival", table["rival"].unique(), cells, caption)


def payback(table: pd.DataFrame) -> Layout:
    """A table of `summaries.payback`, with a block for each network."""
    mean = table.groupby(["problem", "solver"])["training_seconds"].transform("mean")
    took = ", trained in " + mean.map(number) + " s"
    table = table.assign(block=table["problem"] + ": " + table["solver"] + took, row=table["case"])

    def cells(row: pd.DataFrame) -> dict[str, Cell]:
        texts = row["solves"].map(number).where(row["solves"] < np.inf, "never")
        texts = texts.where(row["rival_converged"], "≤ " + texts)
        return dict(zip(row["rival"], map(Cell, texts), strict=True))

    caption = (
        "How many solves repay the training, against each rival: the training's seconds over "
        "those that one solve saves. A network that is no faster never repays it."
    )
    return grid(table, "rival", table["rival"].unique(), cells, caption)


def bounds(table: pd.DataFrame) -> Layout:
    """A table of `bounds.bounds`. Of several training seeds, the worst is shown."""
    block = table["problem"] + ": from " + table["draws"].astype(str) + " draws"

    def cells(row: pd.DataFrame) -> dict[str, Cell]:
        worst = row.groupby("solver").agg({"n_iter_bound": "max", "within_stages": "all"})
        return {
            solver: Cell("–")
            if bound == np.inf
            else Cell(f"{bound:.0f}{'' if within else '†'}", bound == worst["n_iter_bound"].min())
            for solver, bound, within in worst.itertuples()
        }

    first = table.iloc[0]
    caption = (
        f"With {100 * first['confidence']:g}% confidence, at least {100 * first['coverage']:g}% of "
        "a case's unseen draws need at most so many stages or iterations. That holds for each "
        "cell alone, if the solver was neither trained nor chosen on these draws."
    )
    table = table.assign(block=block, row=table["case"])
    return grid(table, "solver", table["solver"].unique(), cells, caption)


def number(value: float) -> str:
    """Three digits, with thousands written out up to a million."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e6 else f"{rounded:.3g}".replace("e+0", "e")
