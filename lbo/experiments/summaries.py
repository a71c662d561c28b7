"""Tables that condense a comparison's rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

_CASE = ["problem", "case"]
_DRAW = [*_CASE, "seed"]
_AVERAGED = ["seconds", "n_iter", "frobenius", "nuclear", "spectral"]
_WORST = ["gap", "peak_memory_mb", "peak_device_memory_mb"]
# The relative error of an objective or a bound that is summed over millions of entries.
_ROUNDING = 1e-11


def over_seeds(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and solver: means, standard deviations, and the worst gap."""
    groups = results.groupby([*_CASE, "solver"], sort=False)
    columns = {"status": groups["status"].agg(lambda values: "/".join(sorted(set(values))))}
    for name in _AVERAGED:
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
    for draw, group in results.groupby(_DRAW, sort=False):
        done = group[group["converged"]]
        highest_allowed = done["objective"].min() + _ROUNDING * done["objective"].abs().max()
        checked = np.isfinite(done["bound"].astype(float)).sum() >= 2
        rows.append(
            dict(zip(_DRAW, draw, strict=True))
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
    """
    results = results.assign(steps=results["seconds"] - results["certificate_seconds"])
    costs = {"n_iter": "n_iter", "seconds": "seconds", "steps": "seconds"}
    ours = results[(results["solver"] == subject) & results["converged"] & ~results["no_iteration"]]
    rivals = dict(list(results.groupby("solver", sort=False)))
    for name, members in best_of.items():
        rivals[name] = results[results["solver"].isin(members) & results["converged"]]
    rows = []
    for name, rival in rivals.items():
        theirs = rival.groupby(_DRAW)[[*costs, "converged"]].min()
        paired = theirs.join(ours.set_index(_DRAW).add_suffix("_ours"), how="inner")
        for problem, group in paired.groupby("problem") if name != subject else ():
            row = {"problem": problem, "rival": name, "cases": len(group)}
            row["rival_unconverged"] = int((~group["converged"]).sum())
            for cost, own in costs.items():
                ratio = (group[cost] / group[f"{own}_ours"]).astype(float)
                title = "seconds_uncertified" if cost == "steps" else cost
                row |= {title: np.exp(np.log(ratio).mean()), f"least_{title}": ratio.min()}
            rows.append(row)
    return pd.DataFrame(rows).dropna(axis="columns", how="all")
