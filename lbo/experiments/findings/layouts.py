"""The tables of a paper: a column for each solver, mean ± spread, and the best in bold."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True)
class Measure:
    """One block of a table.

    Attributes
    ----------
    values : Series
        One for each row of the results that it applies to. NaN was not reached.
    short, handed_over : Series or bool
        Where the solve ended uncertified, and where a safeguard had taken over.
    is_logarithm : bool
        Whether the values are averaged over cases as they are, and not by their logarithms.
    """

    heading: str
    values: pd.Series
    short: pd.Series | bool = False
    handed_over: pd.Series | bool = False
    is_logarithm: bool = False


def summary(results: pd.DataFrame) -> Layout:
    """The iterations and the time of the timed solves, and the gap after the first steps."""
    counted = results.dropna(subset="n_iter")
    marks: dict[str, Any] = {"short": ~results["converged"]}
    marks["handed_over"] = results["n_safeguard"] > 0
    measures = [
        Measure(f"stages or iterations{_to(results)}", counted["n_iter"], **marks),
        Measure(f"seconds{_to(results)}", results["seconds"], **marks),
    ]
    if steps := summaries.steps_stopped_after(results):
        gaps = summaries.log_gaps(results).dropna() / math.log(10)
        # A network has as many stages in every solve, unless it stalls.
        handed_over = marks["handed_over"] & (results["n_stages"] < steps)
        heading = f"log10 of the gap after {steps} stages or iterations"
        measures.insert(0, Measure(heading, gaps, False, handed_over, is_logarithm=True))
    return _laid_out(_condensed(results, measures), results, f"{_SPREAD}.")


def _to(results: pd.DataFrame) -> str:
    tolerances = summaries.rivals(results)["tol"].unique()
    if len(tolerances) != 1:
        return " to the tolerance"
    return f" to {np.format_float_scientific(tolerances[0], trim='-', exp_digits=1)}"


def tolerances(results: pd.DataFrame) -> tuple[pd.DataFrame, Layout]:
    """The steps and the time to each tolerance."""
    counted, steps, seconds = results.dropna(subset="n_iter"), [], []
    for name, (steps_to, seconds_to) in stored.tolerance_columns(results).items():
        late = counted[steps_to] > counted["trace_hand_over"].astype(float)
        steps.append(Measure(f"stages or iterations to {name}", counted[steps_to], False, late))
        seconds.append(Measure(f"seconds to {name}", counted[seconds_to], False, late))
    caption = (
        "From one further solve in float64 that certifies every step, with the certificates off "
        f"the clock. {_SPREAD}."
    )
    table = _condensed(results, steps + seconds)
    return table, _laid_out(table, results, caption)


def errors(results: pd.DataFrame) -> tuple[pd.DataFrame, Layout]:
    """How far the answers are from the truth. No solver is best, as all seek one minimiser."""
    measures = [Measure(heading, results[name].dropna()) for name, heading in _ERRORS.items()]
    table = _condensed(results, measures, overall=False)
    return table, _laid_out(table, results, f"Against the true matrix. {_SPREAD}.", ranks=False)


def _condensed(
    results: pd.DataFrame, measures: Sequence[Measure], overall: bool = True
) -> pd.DataFrame:
    """A row for each problem, measure, case and solver, with the mean, the spread and the marks."""
    rows = []
    for problem, of_problem in results.groupby("problem", sort=False):
        for measure in measures:
            runs = of_problem[of_problem.index.isin(measure.values.index)]
            runs = runs.assign(
                value=measure.values.reindex(runs.index).astype(float),
                short=pd.Series(measure.short, runs.index),
                handed_over=pd.Series(measure.handed_over, runs.index),
            )
            cells = list(runs.groupby(["case", "solver"], sort=False))
            cells += _over_cases(runs, measure.is_logarithm) if overall else []
            for (case, solver), cell in cells:
                values = cell["value"].to_numpy()
                row = {"problem": problem, "measure": measure.heading, "case": case}
                row |= {"solver": solver, "runs": len(values), "mean": values.mean()}
                row["sd"] = values.std(ddof=1) if len(values) > 1 else np.nan
                rows.append(row | {name: cell[name].any() for name in ("short", "handed_over")})
    return pd.DataFrame(rows)


def _over_cases(runs: pd.DataFrame, is_logarithm: bool) -> Iterator[tuple[Any, pd.DataFrame]]:
    """For each solver that ran on every case, a row for each of its training seeds."""
    runs = runs[~runs.groupby(["case", "seed"])["no_iteration"].transform("any")]
    cases = runs["case"].nunique()
    for solver, own in runs.groupby("solver", sort=False) if cases > 1 else ():
        if own["case"].nunique() < cases:
            continue
        seeds = []
        for _, run in own.groupby("training_seed", dropna=False):
            with np.errstate(divide="ignore"):  # The start may be within a loose tolerance.
                logs = run["value"] if is_logarithm else np.log(run["value"])
            mean = logs.groupby(run["case"]).mean().mean() if logs.notna().all() else np.nan
            marks = run[["short", "handed_over"]].any().to_dict()
            seeds.append({"value": mean if is_logarithm else np.exp(mean)} | marks)
        yield (_OVERALL, solver), pd.DataFrame(seeds)


def _laid_out(
    table: pd.DataFrame, results: pd.DataFrame, caption: str, ranks: bool = True
) -> Layout:
    rivals = set(summaries.rivals(results)["solver"]) if ranks else set()

    def cells(row: pd.DataFrame) -> dict[str, Cell]:
        digits = _decimals(row)
        means = pd.Series(map(round, row["mean"].tolist(), digits), row.index)
        least = means[~row["short"] & row["solver"].isin(rivals)].min()
        return {
            run.solver: Cell(
                _text(run, decimals),
                len(row) > 1 and mean == least and not run.short and run.solver in rivals,
            )
            for run, mean, decimals in zip(row.itertuples(), means, digits, strict=True)
        }

    if table.empty:
        return Layout([], {}, [])
    table = table.assign(block=table["problem"] + ": " + table["measure"])
    caption += " The best of a row is in bold." if ranks else ""
    if (table["case"].eq(_OVERALL) & table["sd"].notna()).any():
        caption += f" {_OVERALL_SPREAD}"
    return _grid(table, "case", "solver", results["solver"].unique(), cells, caption)


def _decimals(row: pd.DataFrame) -> list[int]:
    """Three digits, but no more than one decimal of a count or of a logarithm."""
    coarse = row["measure"].iloc[0].startswith(("stages", "log10"))
    whole = coarse and (row["mean"].dropna() % 1 == 0).all() and row["sd"].isna().all()
    sizes = np.floor(np.log10(row["mean"].abs().where(row["mean"].abs() > 0, 1)))
    return np.clip(2 - sizes, 0, 0 if whole else 1 if coarse else None).astype(int).tolist()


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
                else ("" if run.rival_converged else "≤ ") + f"{run.solves:,.0f}"
            )
            for run in row.itertuples()
        }

    caption = (
        "How many solves repay the training, against each rival: its seconds over those that one "
        "solve saves. A network that is no faster never repays it."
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
