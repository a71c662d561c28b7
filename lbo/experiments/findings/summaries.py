"""Tables that condense a comparison's rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lbo.experiments.findings.stored import LEAST_GAP
from lbo.experiments.lineup import split_label

_CASE = ["problem", "case"]
DRAW = [*_CASE, "seed"]
_AVERAGED = ["seconds", "n_iter", "n_stages", "n_safeguard", "frobenius", "nuclear", "spectral"]
_WORST = ["gap", "gap_after_stages", "peak_memory_mb", "peak_device_memory_mb"]
# The relative error of an objective or a bound that is summed over millions of entries.
_ROUNDING = 1e-11


def over_seeds(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and solver: means, standard deviations, and the worst gap."""
    groups = results.groupby([*_CASE, "solver"], sort=False)
    columns = {"status": groups["status"].agg(lambda values: "/".join(sorted(set(values))))}
    for name in (name for name in _AVERAGED if name in results):
        columns |= {name: groups[name].mean(), f"{name}_sd": groups[name].std()}
    worst = [name for name in _WORST if name in results]
    columns |= {name: groups[name].max() for name in worst}
    columns |= {name: groups[name].mean() for name in ("true_positive_rate", "false_positive_rate")}
    columns["no_iteration"] = groups["no_iteration"].all().map({True: "yes", False: ""})
    return pd.DataFrame(columns).dropna(axis="columns", how="all").reset_index()


def agreement(results: pd.DataFrame) -> pd.DataFrame:
    """Whether every converged solver's lower bound lies below every such solver's objective.

    `agree` is empty where fewer than two solvers converged with a bound: nothing was checked.
    """
    rows = []
    for draw, group in results.groupby(DRAW, sort=False):
        done = group[group["converged"]]
        highest_allowed = done["objective"].min() + _ROUNDING * done["objective"].abs().max()
        checked = np.isfinite(done["bound"].astype(float)).sum() >= 2
        rows.append(
            dict(zip(DRAW, draw, strict=True))
            | {
                "converged": len(done),
                "agree": bool(done["bound"].max() <= highest_allowed) if checked else None,
                "objective_spread": done["objective"].max() - done["objective"].min(),
                "not_converged": ", ".join(group.loc[~group["converged"], "solver"]),
            }
        )
    return pd.DataFrame(rows)


def ratios(
    results: pd.DataFrame, subject: str, best_of: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """Each rival's cost over the subject's: the geometric mean over cases, and the least.

    `best_of` adds rivals that take, in each case, the least cost of those members that converged.
    Cases that needed no iteration or that the subject failed are left out. A rival that did not
    converge counts with what it had spent, so that its ratio is a lower bound.
    `seconds_uncertified` takes the rival's certificates off its clock, and leaves ours on.

    A network is not credited with its safeguard's work. Where the subject is one, the table gives
    its mean stages and safeguard iterations, and `n_iter` counts only the cases that its stages
    finished. The others are `handed_over`, and `n_iter_with_safeguard` includes them.
    """
    results = results.assign(steps=results["seconds"] - results["certificate_seconds"])
    results = results.reindex(columns=results.columns.union(["n_stages", "n_safeguard"]))
    ours = results[(results["solver"] == subject) & results["converged"] & ~results["no_iteration"]]
    rivals = dict(list(results.groupby("solver", sort=False)))
    for name, members in best_of.items():
        rivals[name] = results[results["solver"].isin(members) & results["converged"]]
    rows = []
    for name, rival in rivals.items():
        # A solver with several training seeds counts with its mean, and a group with its best.
        costs = rival[[*DRAW, "solver", "n_iter", "seconds", "steps", "converged"]]
        theirs = costs.groupby([*DRAW, "solver"]).mean().groupby(DRAW).min()
        paired = theirs.join(ours.set_index(DRAW).add_suffix("_ours"), how="inner")
        for problem, group in paired.groupby("problem") if name != subject else ():
            rows.append({"problem": problem, "rival": name} | _cost_ratios(group))
    return pd.DataFrame(rows).dropna(axis="columns", how="all")


def _cost_ratios(paired: pd.DataFrame) -> dict[str, Any]:
    handed_over = paired["n_safeguard_ours"] > 0
    row = {"cases": len(paired), "rival_unconverged": int((paired["converged"] < 1).sum())}
    row |= {f"own_{name}": paired[f"n_{name}_ours"].mean() for name in ("stages", "safeguard")}
    iterations = paired["n_iter"] / paired["n_iter_ours"]
    row |= _mean_and_least("n_iter", iterations[~handed_over])
    if handed_over.any():
        row["handed_over"] = int(handed_over.sum())
        row |= _mean_and_least("n_iter_with_safeguard", iterations)
    row |= _mean_and_least("seconds", paired["seconds"] / paired["seconds_ours"])
    return row | _mean_and_least("seconds_uncertified", paired["steps"] / paired["seconds_ours"])


def _mean_and_least(name: str, ratio: pd.Series) -> dict[str, Any]:
    ratio = ratio.astype(float)
    return {name: np.exp(np.log(ratio).mean()), f"least_{name}": ratio.min()}


def gaps_side_by_side(results: pd.DataFrame) -> pd.DataFrame:
    """`gap_after` with a column for each solver: the geometric mean over seeds."""
    logs = results.assign(log_gap=log_gaps(results))
    table = logs.pivot_table("log_gap", _CASE, "solver", sort=False)
    return np.exp(table).rename_axis(columns=None).reset_index()


def gap_ratios(results: pd.DataFrame, subject: str) -> pd.DataFrame:
    """Each rival's `gap_after` over the subject's: the geometric mean over cases, and the least.

    The least is over the subject's training seeds too. Cases that need no iteration are left out.
    """
    logs = results.assign(log_gap=log_gaps(results))[~results["no_iteration"]]
    logs = logs.dropna(subset="log_gap")
    ours = logs[logs["solver"] == subject].set_index(DRAW)["log_gap"].rename("ours")
    rows = []
    for name, rival in logs[logs["solver"] != subject].groupby("solver", sort=False):
        paired = rival.groupby(DRAW)[["log_gap"]].mean().join(ours, how="inner")
        for problem, group in paired.groupby("problem"):
            ratio = np.exp(group["log_gap"] - group["ours"])
            row = {"problem": problem, "rival": name, "cases": len(group)}
            rows.append(row | _mean_and_least("gap_after", ratio))
    return pd.DataFrame(rows)


def log_gaps(results: pd.DataFrame) -> pd.Series:
    """The natural logarithm of `gap_after`, which stops at rounding."""
    return np.log(results["gap_after"].astype(float).clip(lower=LEAST_GAP))


def steps_stopped_after(results: pd.DataFrame) -> int | None:
    """The number of steps that `gap_after` was measured after, if it was."""
    steps = results["stopped_after"][results["gap_after"].notna()].dropna()
    return None if steps.empty else int(steps.iloc[0])


def rivals(results: pd.DataFrame) -> pd.DataFrame:
    """The rows that can win: a label such as "auto@sklearn" has another tolerance."""
    return results.loc[[not split_label(label)[1] for label in results["solver"]]]


def iterated(results: pd.DataFrame) -> pd.DataFrame:
    """Without the draws whose start was the answer, which tell no solver from another."""
    return results[~results.groupby(DRAW)["no_iteration"].transform("any")]


def costs(results: pd.DataFrame, cost: str) -> pd.DataFrame:
    """ "seconds", "n_iter" or "gap_after", with a row for each draw and a column for each solver.

    Training seeds count with their geometric mean, and a solve that fell short as endless. Left out
    are draws that none solved and, but for their time, those that needed no iteration.
    """
    runs = results if cost == "seconds" else iterated(results).dropna(subset=cost)
    if cost == "gap_after":
        logs = log_gaps(runs)
    else:
        logs = np.log(runs[cost].astype(float).where(runs["converged"], np.inf).clip(LEAST_GAP))
    means = logs.groupby([runs[key] for key in [*DRAW, "solver"]], sort=False).mean()
    table = np.exp(means.unstack("solver")).reindex(columns=runs["solver"].unique()).fillna(np.inf)
    return table.loc[np.isfinite(table).any(axis="columns")]


def ranking(costs: pd.DataFrame) -> pd.Series:
    """The geometric mean of each solver that solved every draw, from the least."""
    means = np.exp(np.log(costs).mean())
    return means[np.isfinite(means)].sort_values(kind="stable")


def payback(results: pd.DataFrame) -> pd.DataFrame:
    """How many solves of each case save as much time as a network's training took.

    The rivals are the solvers that need no training, or whose training is not recorded.
    """
    means = rivals(results).groupby([*_CASE, "solver"], sort=False, as_index=False)
    runs = means.agg({"seconds": "mean", "training_seconds": "mean", "converged": "all"})
    trained = runs["training_seconds"].notna()
    others = runs[~trained].drop(columns="training_seconds").dropna(subset="seconds")
    others.columns = [*_CASE, "rival", "rival_seconds", "rival_converged"]
    pairs = runs[trained & runs["converged"]].drop(columns="converged").merge(others, on=_CASE)
    saved = (pairs["rival_seconds"] - pairs["seconds"]).astype(float)
    solves = np.ceil(pairs["training_seconds"].astype(float) / saved.where(saved > 0))
    # Against a rival that gave up sooner, nothing is known.
    return pairs.assign(solves=solves.fillna(np.inf))[pairs["rival_converged"] | (saved > 0)]
