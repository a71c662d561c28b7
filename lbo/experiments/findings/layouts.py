"""The tables of a paper: a column for each solver, mean ± spread, and the best in bold."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbo.experiments.findings import stored, summaries
from lbo.report.study.layout import Cell, Layout

_OVERALL = "geometric mean"
_SPREAD = "Mean ± standard deviation over draws and training seeds"
_OVERALL_SPREAD = f"The spread of a {_OVERALL} is over training seeds alone."
_MARKS = {
    ">": "> marks what a solve had spent when it ended uncertified.",
    "–": "– marks a figure that some solve did not reach.",
    "†": "† marks a network whose safeguard did part of the work.",
}
_ERRORS = {
    "frobenius": "Frobenius norm of the error",
    "nuclear": "nuclear norm of the error",
    "spectral": "spectral norm of the error",
    "true_positive_rate": "true positive rate",
    "false_positive_rate": "false positive rate",
}
# The columns of `summaries.ratios` and `gap_ratios`, in words. Those with "×" are ratios.
_RATIO_ROWS = {
    "seconds": "time, geometric mean ×",
    "least_seconds": "time, least ×",
    "seconds_uncertified": "time without the rival's certificates, geometric mean ×",
    "least_seconds_uncertified": "time without the rival's certificates, least ×",
    "n_iter": "iterations, geometric mean ×",
    "least_n_iter": "iterations, least ×",
    "n_iter_with_safeguard": "iterations with the safeguard's, geometric mean ×",
    "least_n_iter_with_safeguard": "iterations with the safeguard's, least ×",
    "gap_after": "gap, geometric mean ×",
    "least_gap_after": "gap, least ×",
    "cases": "solves compared",
    "rival_unconverged": "of which the rival did not converge",
    "handed_over": "of which the safeguard had to finish",
    "own_stages": "mean stages of {subject}",
    "own_safeguard": "mean iterations of its safeguard",
}


class Format(NamedTuple):
    """A mean has so many significant digits, within a limit on its decimals."""

    digits: int
    most_decimals: int = 20


# A count or a logarithm needs one decimal, and a time's third digit is noise.
_COUNT, _TIME, _ERROR = Format(3, 1), Format(2), Format(3)


@dataclass(frozen=True)
class Measure:
    """One quantity of a table.

    Attributes
    ----------
    values : Series
        One for each row of the results that it applies to. NaN was not reached.
    short, handed_over : Series or bool
        Where the solve ended uncertified, and where a safeguard had taken over.
    is_logarithm : bool
        Whether the values are averaged over cases as they are, and not by their logarithms.
    """

    name: str
    values: pd.Series
    format: Format
    short: pd.Series | bool = False
    handed_over: pd.Series | bool = False
    is_logarithm: bool = False


def summary(results: pd.DataFrame) -> Layout:
    """The gap after the first steps, and the iterations and the time of the timed solves."""
    tols = summaries.rivals(results)["tol"].dropna().unique()
    target = stored.tolerance_name(tols[0]) if len(tols) == 1 else "the tolerance"
    marks = ~results["converged"], results["n_safeguard"] > 0
    measures = [
        Measure(f"stages or iterations to {target}", results["n_iter"].dropna(), _COUNT, *marks),
        Measure(f"seconds to {target}", results["seconds"], _TIME, *marks),
    ]
    if steps := summaries.steps_stopped_after(results):
        name = f"log10 of the gap after {steps} stages or iterations"
        gaps = summaries.log_gaps(results).dropna() / math.log(10)
        late = results["first_steps_hand_over"].notna()
        measures.insert(0, Measure(name, gaps, _COUNT, handed_over=late, is_logarithm=True))
    table = _by_case(_condensed(results, measures))
    return _laid_out(table, measures, results, f"{_SPREAD}.")


def tolerances(results: pd.DataFrame) -> tuple[pd.DataFrame, Layout] | None:
    """The steps and the time to each tolerance: by case, but laid out over all cases."""
    counted = summaries.iterated(results).dropna(subset="n_iter")
    steps, seconds = [], []
    for name, (steps_to, seconds_to) in stored.tolerance_columns(results).items():
        late = counted[steps_to] > counted["trace_hand_over"].astype(float)
        steps += [
            Measure(f"stages or iterations to {name}", counted[steps_to], _COUNT, False, late)
        ]
        seconds += [Measure(f"seconds to {name}", counted[seconds_to], _TIME, False, late)]
    if (table := _condensed(results, steps + seconds)).empty:
        return None
    only_case = table.groupby("problem")["case"].transform("nunique") == 1
    shown = table[only_case | table["case"].eq(_OVERALL)]
    shown = shown.assign(block=shown["problem"] + ": " + shown["case"], row=shown["measure"])
    caption = (
        "From one further solve in float64 that certifies every step, with the certificates off "
        f"the clock. {_SPREAD}."
    )
    return table, _laid_out(shown, steps + seconds, results, caption)


def errors(results: pd.DataFrame) -> tuple[pd.DataFrame, Layout] | None:
    """How far the answers are from the truth. No solver is best, as all seek one minimiser."""
    measures = [Measure(name, results[column].dropna(), _ERROR) for column, name in _ERRORS.items()]
    if (table := _condensed(results, measures, overall=False)).empty:
        return None
    caption = f"Against the true matrix. {_SPREAD}."
    return table, _laid_out(_by_case(table), measures, results, caption, ranks=False)


def _by_case(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(block=table["problem"] + ": " + table["measure"], row=table["case"])


def _condensed(
    results: pd.DataFrame, measures: Sequence[Measure], overall: bool = True
) -> pd.DataFrame:
    """A row for each problem, measure, case and solver, with the mean, the spread and the marks."""
    rows, keys = [], results[[*summaries.DRAW, "solver", "training_seed", "no_iteration"]]
    for problem, of_problem in keys.groupby("problem", sort=False):
        for measure in measures:
            runs = of_problem.join(measure.values.astype(float).rename("value"), how="inner")
            marks = {"short": measure.short, "handed_over": measure.handed_over}
            runs = runs.assign(
                **{name: pd.Series(mark, runs.index) for name, mark in marks.items()}
            )
            cells = list(runs.groupby(["case", "solver"], sort=False))
            cells += _over_cases(runs, measure.is_logarithm) if overall else []
            for (case, solver), cell in cells:
                values = cell["value"].to_numpy()
                row = {"problem": problem, "measure": measure.name, "case": case}
                row |= {"solver": solver, "runs": len(values), "mean": values.mean()}
                row["sd"] = values.std(ddof=1) if len(values) > 1 else np.nan
                rows.append(row | {name: cell[name].any() for name in marks})
    return pd.DataFrame(rows)


def _over_cases(runs: pd.DataFrame, is_logarithm: bool) -> Iterator[tuple[Any, pd.DataFrame]]:
    """For each solver that ran on every case, a row for each of its training seeds."""
    runs = summaries.iterated(runs)
    cases = runs["case"].nunique()
    for solver, own in runs.groupby("solver", sort=False) if cases > 1 else ():
        if own["case"].nunique() < cases:
            continue
        seeds = []
        for _, run in own.groupby("training_seed", dropna=False):
            with np.errstate(divide="ignore"):  # A solve may run out of time before its first step.
                logs = run["value"] if is_logarithm else np.log(run["value"])
            mean = logs.groupby(run["case"]).mean().mean() if logs.notna().all() else np.nan
            marks = run[["short", "handed_over"]].any().to_dict()
            seeds.append({"value": mean if is_logarithm else np.exp(mean)} | marks)
        yield (_OVERALL, solver), pd.DataFrame(seeds)


def _laid_out(
    table: pd.DataFrame,
    measures: Sequence[Measure],
    results: pd.DataFrame,
    caption: str,
    ranks: bool = True,
) -> Layout:
    """A table of `_condensed`, which has been given a `block` and a `row` for each entry."""
    rivals = set(summaries.rivals(results)["solver"]) if ranks else set()
    formats = {measure.name: measure.format for measure in measures}

    def cells(row: pd.DataFrame) -> dict[str, Cell]:
        runs = {run.solver: run for run in row.itertuples()}
        whole = all(run.runs == 1 and not run.mean % 1 > 0 for run in runs.values())
        shown = formats[row["measure"].iloc[0]]
        decimals = {name: 0 if whole else _decimals(run.mean, shown) for name, run in runs.items()}
        # Means that print alike share the first place.
        ranked = {
            name: round(run.mean, decimals[name])
            for name, run in runs.items()
            if name in rivals and len(runs) > 1 and not (run.short or np.isnan(run.mean))
        }
        best = {name for name, mean in ranked.items() if mean == min(ranked.values())}
        return {name: Cell(_text(run, decimals[name]), name in best) for name, run in runs.items()}

    caption += " The best of a row is in bold." if ranks else ""
    if (table["case"].eq(_OVERALL) & table["sd"].notna()).any():
        caption += f" {_OVERALL_SPREAD}"
    return _grid(table, "row", "solver", results["solver"].unique(), cells, caption)


def _decimals(mean: float, shown: Format) -> int:
    magnitude = math.floor(math.log10(abs(mean))) if 0 < abs(mean) < math.inf else 0
    return min(max(shown.digits - 1 - magnitude, 0), shown.most_decimals)


def _text(run: Any, decimals: int) -> str:
    if np.isnan(run.mean):
        return "–"
    text = f"{run.mean:.{decimals}f}".replace("-", "−")
    text += "" if np.isnan(run.sd) else f" ± {run.sd:.{decimals}f}"
    return ("> " if run.short else "") + text + ("†" if run.handed_over else "")


def _grid(
    table: pd.DataFrame,
    rows: str,
    columns: str,
    order: Sequence[str],
    cells: Callable[[pd.DataFrame], Mapping[str, Cell]],
    caption: str,
) -> Layout:
    """A block for each `block` of a long table. The caption explains the marks that were used."""
    names = [name for name in order if name in set(table[columns])]
    blocks: dict[str, list[list[Cell]]] = {}
    for (block, name), row in table.groupby(["block", rows], sort=False):
        found = cells(row)
        line = [Cell(name), *(found.get(column, Cell("")) for column in names)]
        blocks.setdefault(block, []).append(line)
    texts = "".join(cell.text for lines in blocks.values() for line in lines for cell in line[1:])
    caption = " ".join([caption, *(meaning for mark, meaning in _MARKS.items() if mark in texts)])
    return Layout(["", *names], blocks, [False] + [True] * len(names), caption)


def ratios(table: pd.DataFrame, subject: str, caption: str) -> Layout:
    """A table of `summaries.ratios` or `gap_ratios`, with its columns named in full."""
    shown = [name for name in _RATIO_ROWS if name in table]
    long = table.melt(["problem", "rival"], shown).dropna()
    long["row"] = [
        _RATIO_ROWS[name].removesuffix(" ×").format(subject=subject) for name in long["variable"]
    ]
    long["block"] = long["problem"] + f": the rival over {subject}"

    def cells(row: pd.DataFrame) -> dict[str, Cell]:
        is_ratio = _RATIO_ROWS[row["variable"].iloc[0]].endswith("×")
        texts = [number(value) + ("×" if is_ratio else "") for value in row["value"]]
        return dict(zip(row["rival"], map(Cell, texts), strict=True))

    return _grid(long, "row", "rival", table["rival"].unique(), cells, caption)


def payback(table: pd.DataFrame) -> Layout:
    """A table of `summaries.payback`, with a block for each network."""
    mean = table.groupby(["problem", "solver"])["training_seconds"].transform("mean")
    took = ", trained in " + mean.map(number) + " s"
    table = table.assign(block=table["problem"] + ": " + table["solver"] + took)

    def cells(row: pd.DataFrame) -> dict[str, Cell]:
        return {
            run.rival: Cell(
                "never"
                if run.solves == np.inf
                else ("" if run.rival_converged else "≤ ") + number(run.solves)
            )
            for run in row.itertuples()
        }

    caption = (
        "How many solves repay the training, against each rival: the training's seconds over "
        "those that one solve saves. A network that is no faster never repays it."
    )
    if not table["rival_converged"].all():
        caption += " ≤ marks a rival that ended uncertified."
    return _grid(table, "case", "rival", table["rival"].unique(), cells, caption)


def bounds(table: pd.DataFrame) -> Layout:
    """A table of `bounds.bounds`. Of several training seeds, the worst is shown."""
    block = table["problem"] + ": from " + table["draws"].astype(str) + " draws"

    def cells(row: pd.DataFrame) -> dict[str, Cell]:
        worst = row.groupby("solver").agg({"bound": "max", "within_stages": "all"})
        return {
            solver: Cell("–")
            if bound == np.inf
            else Cell(f"{bound:.0f}{'' if within else '†'}", bound == worst["bound"].min())
            for solver, bound, within in worst.itertuples()
        }

    first = table.iloc[0]
    caption = (
        f"With {100 * first['confidence']:g}% confidence, at least {100 * first['coverage']:g}% of "
        "a case's unseen draws need at most so many stages or iterations. That holds for each "
        "cell alone, if the solver was neither trained nor chosen on these draws."
    )
    order = table["solver"].unique()
    return _grid(table.assign(block=block), "case", "solver", order, cells, caption)


def number(value: float) -> str:
    """Three digits, with thousands written out up to a million."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e6 else f"{rounded:.3g}".replace("e+0", "e")
