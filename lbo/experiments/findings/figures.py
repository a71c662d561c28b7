"""Which figures a comparison has, and the numbers that each of them draws."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy import ndarray
from scipy.stats import gmean

from lbo.experiments.findings import summaries
from lbo.experiments.findings.stored import LEAST_GAP, Stored, portrait_path
from lbo.experiments.networks.inspection import Learned
from lbo.report.study import plots
from lbo.report.study.charts import Styles, styles_of

_SOLVES = {
    "trace": "One solve in float64 that certifies every step, with the certificates off the clock.",
    "timed": "The timed solves, some of which certify only their last steps.",
    "first_steps": "The least gap within each number of steps, in float64.",
}
# A profile is also given at so many evenly spaced factors, which its markers need.
_PROFILE_POINTS = 25


def figures_of(
    stored: Stored, folder: Path, subject: str | None, learned: Learned | None
) -> dict[str, Figure]:
    """By title, those that the rows have the data for."""
    results = stored.results
    styles = styles_of(list(results["solver"].unique()), subject)
    figures = dict(_gap_figures(stored, styles))
    if not (numbers := profiles(results)).empty:
        figures["Performance profiles"] = plots.profile_chart(numbers, styles)
    if learned is not None:
        figures.update(_learned_figures(learned, styles))
    if not (numbers := by_size(results)).empty:
        figures["Size trained on against size tested on"] = plots.size_chart(numbers)
    for name, column, unit in (
        ("Time", "seconds", "seconds"),
        ("Peak memory", "peak_memory_mb", "MB"),
    ):
        if not (numbers := _against_p(results, column)).empty:
            figures[f"{name} against p"] = plots.scaling_chart(numbers, unit, styles)
    for problem, case, seed in results[summaries.DRAW].drop_duplicates().itertuples(index=False):
        if (path := portrait_path(folder, problem, case, int(seed))).exists():
            with np.load(path) as portrait:
                figures[f"{problem}: {case}"] = plots.portrait_chart(dict(portrait))
    return figures


def _gap_figures(stored: Stored, styles: Styles) -> Iterator[tuple[str, Figure]]:
    rows = summaries.iterated(stored.results)
    points = stored.curves[stored.curves["row"].isin(rows.index)]
    points = points[(points["step"] > 0) & np.isfinite(points["gap"].astype(float))]
    first, whole = (points[points["solve"].eq("first_steps") == wanted] for wanted in (True, False))
    if not first.empty:
        chart = plots.gap_chart(gap_curves(first), "step", styles, _SOLVES["first_steps"])
        yield "Gap against stage", chart
    if whole.empty:
        return
    curves, caption = gap_curves(whole), _SOLVES[whole["solve"].iloc[0]]
    title = "Gap against stage" if first.empty else "Gap against iterations"
    yield title, plots.gap_chart(curves, "step", styles, caption)
    # A peer counts no steps, and shows only its answer.
    peers = rows[rows["n_iter"].isna() & np.isfinite(rows["gap"].astype(float))]
    if not peers.empty:
        answers = gap_curves(peers.assign(row=peers.index, step=1, safeguard=False))
        curves = pd.concat([curves, answers.assign(step=np.nan)], ignore_index=True)
    yield "Gap against time", plots.gap_chart(curves, "seconds", styles, caption)


def gap_curves(points: pd.DataFrame) -> pd.DataFrame:
    """For each case, solver and step, the geometric mean and the range of the gap and the time.

    A solve that has ended keeps its last values. A curve begins where all its solves have a gap.
    """
    points, curves = points.assign(gap=points["gap"].clip(lower=LEAST_GAP)), []
    for (problem, case, solver), own in points.groupby(["problem", "case", "solver"], sort=False):
        runs = [run for _, run in own.groupby("row")]
        steps = np.unique(own["step"][own["step"] >= max(run["step"].iloc[0] for run in runs)])
        curve = {"problem": problem, "case": case, "solver": solver, "step": steps}
        for name in ("gap", "seconds"):
            values = np.array([_held(run, name, steps) for run in runs], float)
            curve |= {name: np.exp(np.log(values).mean(0))}
            curve |= {f"{name}_low": values.min(0), f"{name}_high": values.max(0)}
        safeguard = np.any([_held(run, "safeguard", steps) for run in runs], axis=0)
        curves.append(pd.DataFrame(curve | {"runs": len(runs), "safeguard": safeguard}))
    return pd.concat(curves, ignore_index=True)


def _held(run: pd.DataFrame, column: str, steps: ndarray) -> ndarray:
    """The value at the last certificate up to each step."""
    return run[column].to_numpy()[np.searchsorted(run["step"], steps, side="right") - 1]


def profiles(results: pd.DataFrame) -> pd.DataFrame:
    """For each cost, the share of the problems that a solver solved within a factor of the least.

    That is the performance profile of Dolan and Moré. A problem that it skipped counts as unsolved.
    """
    curves = []
    for problem, rows in summaries.rivals(results).groupby("problem", sort=False):
        for cost in ("seconds", "n_iter"):
            costs = summaries.costs(rows, cost)
            if len(costs.columns) < 2 or costs.empty:
                continue
            ratios = costs.div(costs.min(axis="columns"), axis="index")
            jumps = ratios.to_numpy()[np.isfinite(ratios)]
            # The axis goes a little beyond the last jump, so that the final shares show.
            factors = np.union1d(jumps, np.geomspace(1, 1.3 * jumps.max(), _PROFILE_POINTS))
            for solver, own in ratios.items():
                shares = (own.to_numpy() <= factors[:, None]).mean(1)
                curve = {"problem": problem, "cost": cost, "solver": solver}
                curves.append(pd.DataFrame(curve | {"factor": factors, "share": shares}))
    return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()


def by_size(results: pd.DataFrame) -> pd.DataFrame:
    """Each network's iterations at each p, if either that or the sizes of training vary."""
    runs = summaries.iterated(results).dropna(subset=["training_max_p", "n_iter"])
    sizes = zip(runs["training_min_p"], runs["training_max_p"], strict=True)
    runs = runs.assign(
        trained_on=[f"{a:.0f}" if a == b else f"{a:.0f} to {b:.0f}" for a, b in sizes]
    )
    varies = runs.groupby("problem")[["p", "trained_on"]].transform("nunique").max(axis=1) > 1
    groups = runs[varies].groupby(["problem", "solver", "trained_on", "p"], sort=False)
    return groups.agg(n_iter=("n_iter", gmean), converged=("converged", "all")).reset_index()


def _against_p(results: pd.DataFrame, column: str) -> pd.DataFrame:
    done = results[results["converged"]].dropna(subset=column)
    done = done[done.groupby(["problem", "setting"])["p"].transform("nunique") > 1]
    groups = done.groupby(["problem", "setting", "solver", "p"], sort=False)[column]
    return (
        groups.agg(cost=gmean, cost_low="min", cost_high="max")
        .reset_index()
        .sort_values("p", kind="stable")
    )


def _learned_figures(learned: Learned, styles: Styles) -> Iterator[tuple[str, Figure]]:
    def over_seeds(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        groups = rows.groupby(keys, sort=False)["value"]
        return groups.agg(
            value="mean", value_low="min", value_high="max", runs="size"
        ).reset_index()

    parameters, scores = learned
    for problem, rows in () if parameters.empty else parameters.groupby("problem", sort=False):
        sizes = " or ".join(map(str, rows["p"].unique()))
        caption = f"On {sizes} variables of {rows['case'].iloc[0]}."
        numbers = over_seeds(rows, ["parameter", "solver", "stage"])
        yield f"Learned parameters: {problem}", plots.parameter_chart(numbers, styles, caption)
    if not scores.empty:
        numbers = over_seeds(scores, ["problem", "score", "solver", "epoch"])
        yield "Training", plots.training_chart(numbers, styles)
