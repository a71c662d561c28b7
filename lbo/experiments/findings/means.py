"""The tables of a paper: a column for each solver, mean ± spread, and the best in bold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbo.experiments.findings import stored, summaries
from lbo.experiments.findings.layouts import grid
from lbo.report.study.layout import Cell, Layout

_OVERALL = "geometric mean"
_SPREAD = "Mean ± standard deviation over draws and training seeds"
_OVERALL_SPREAD = f"The spread of a {_OVERALL} is over training seeds alone."
_ERRORS = {
    "frobenius": "Frobenius norm of the error",
    "nuclear": "nuclear norm of the error",
    "spectral": "spectral norm of the error",
    "true_positive_rate": "true positive rate",
    "false_positive_rate": "false positive rate",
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
        whole = (row["runs"] == 1).all() and (row["mean"].dropna() % 1 == 0).all()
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
    return grid(table, "solver", results["solver"].unique(), cells, caption)


def _decimals(mean: float, shown: Format) -> int:
    magnitude = math.floor(math.log10(abs(mean))) if 0 < abs(mean) < math.inf else 0
    return min(max(shown.digits - 1 - magnitude, 0), shown.most_decimals)


def _text(run: Any, decimals: int) -> str:
    if np.isnan(run.mean):
        return "–"
    text = f"{run.mean:.{decimals}f}".replace("-", "−")
    text += "" if np.isnan(run.sd) else f" ± {run.sd:.{decimals}f}"
    return ("> " if run.short else "") + text + ("†" if run.handed_over else "")
