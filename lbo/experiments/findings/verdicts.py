"""Who won, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lbo.experiments.findings import summaries
from lbo.experiments.findings.layouts import number

# Geometric means that differ by less than this factor print as equal.
_TIE = 1.005


def verdicts(results: pd.DataFrame) -> list[str]:
    """For each kind of problem that at least two solvers ran on."""
    return [
        f"{str(problem).capitalize()}, {sentence}"
        for problem, rows in summaries.rivals(results).groupby("problem", sort=False)
        if rows["solver"].nunique() > 1
        for sentence in _sentences(rows)
    ]


def _sentences(rows: pd.DataFrame) -> Iterator[str]:
    contests = {"seconds": "least time", "n_iter": "fewest stages or iterations"}
    if steps := summaries.steps_stopped_after(rows):
        contests["gap_after"] = f"least gap after {steps} steps"
    for cost, prize in contests.items():
        costs = summaries.costs(rows, cost)
        if len(costs.columns) > 1 and not (ranking := summaries.ranking(costs)).empty:
            winner = ranking.index[0]
            helped = cost == "n_iter" and (rows["n_safeguard"][rows["solver"] == winner] > 0).any()
            yield f"{prize}: {_lead(ranking, costs)}{', counting its safeguard' if helped else ''}."
    draws = rows.groupby(["case", "seed"]).ngroups
    certified = rows[rows["converged"]].drop_duplicates(["case", "seed", "solver"])["solver"]
    failed = set(rows.loc[~rows["converged"], "solver"])
    if short := [s for s in rows["solver"].unique() if s in failed or sum(certified == s) < draws]:
        yield f"not certified on every problem: {', '.join(short)}."


def _lead(ranking: pd.Series, costs: pd.DataFrame) -> str:
    winners = ranking[ranking < _TIE * ranking.iloc[0]]
    *tied, last = winners.index
    text = f"{', '.join(tied)} and {last}" if tied else last
    if not (others := ranking.drop(winners.index)).empty:
        factor = number(others.iloc[0] / ranking.iloc[0])
        text += f", ahead of {others.index[0]} by a factor of {factor}"
    if len(costs) > 1 and len(winners) == 1:
        wins = np.sum(costs[ranking.index[0]] <= costs.min(axis="columns"))
        text += f" in geometric mean, and first on {wins} of {len(costs)} problems"
    return text
