"""How often `compare_networks` finds a difference where there is none, and how often a cut link."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.random import Generator

from lbo import datasets
from lbo.estimators import compare_networks
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect
from lbo.experiments.studies.edge_graphs import GRAPHS
from lbo.experiments.studies.edge_tables import KINDS
from lbo.inputs.moments import unit_diagonal
from lbo.report.study import Findings

_CUT_LINKS = 3


def differences(out: Path, cells: Sequence[Mapping[str, Any]], draws: int) -> Findings:
    """In each cell, groups that share a network; and then links cut from the last group's.

    A cell has a `graph`, a kind of `data`, the groups' `sizes` and the number of columns `p`.
    """
    rows = collect(out, _cell, ({**cell, "draws": draws} for cell in cells))
    rows["sizes"] = [" + ".join(map(str, sizes)) for sizes in rows["sizes"]]
    note = (
        f"Where the groups share a network, {rows['false_alarms'].mean():.3f} of the tables show a "
        f"difference, and {rows['false_alarms'].max():.3f} in the worst cell. A true share of 0.1 "
        f"has a standard error of {0.3 / draws**0.5:.3f} in a cell. All figures but `promised` "
        "are of the draws that made the promise."
    )
    return Findings({"results": rows}, notes=[note])


def _cell(graph: str, data: str, sizes: Sequence[int], p: int, draws: int) -> Row:
    shared, cut = (
        pd.DataFrame([_draw(graph, data, sizes, p, links, seed) for seed in range(draws)])
        for links in (0, _CUT_LINKS)
    )
    promised = pd.concat([shared, cut])["promised"].mean()
    shared, cut = (table[table["promised"]].mean() for table in (shared, cut))
    figures = cut[["false_share", "power", "coverage", "cut_size"]].to_dict()
    return {"promised": promised, "false_alarms": shared["false_share"], **figures}


def _draw(graph: str, data: str, sizes: Sequence[int], p: int, links: int, seed: int) -> Row:
    rng = np.random.default_rng([seed, links, p, *sizes])
    whole, cut = _networks(_precision(graph, p, rng), links, rng)
    precisions = [whole] * (len(sizes) - 1) + [cut]
    tables, settings = zip(
        *(_table(precision, data, n, rng) for precision, n in zip(precisions, sizes, strict=True)),
        strict=True,
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        comparison = compare_networks(tables, **settings[0])
    pairs = comparison.table()
    i, j = pairs[["source", "target"]].to_numpy(int).T
    truths = np.array([-unit_diagonal(precision) for precision in precisions])
    truth = truths[pairs["first"], i, j] - truths[pairs["second"], i, j]
    real, kept = (whole != cut)[i, j], (pairs["q_value"] <= comparison.fdr).to_numpy()
    row = {
        "promised": not comparison.doubts,
        "false_share": (kept & ~real).sum() / max(kept.sum(), 1),
    }
    if not links:
        return row
    covered = (pairs["low"] <= truth) & (truth <= pairs["high"])
    return row | {
        "power": kept[real].mean(),
        "coverage": covered[real & pairs["low"].notna()].mean(),
        "cut_size": np.abs(truths[0, i, j][real]).mean(),
    }


def _precision(graph: str, p: int, rng: Generator) -> ndarray:
    if graph == "chain":
        return np.linalg.inv(datasets.families.toeplitz(p, rng, 0.5)).round(10)
    if graph not in GRAPHS:
        raise ValueError(f"Unknown graph {graph!r}. Choose from: chain, {', '.join(GRAPHS)}.")
    return GRAPHS[graph](p, rng).round(10)


def _networks(precision: ndarray, links: int, rng: Generator) -> tuple[ndarray, ndarray]:
    """Two precisions that differ only in so many links, which the second lacks."""
    edges = np.argwhere(np.triu(precision, 1))
    removed = np.zeros_like(precision)
    for i, j in rng.permutation(edges)[:links]:
        removed[i, j] = removed[j, i] = precision[i, j]
    if np.linalg.eigvalsh(precision - removed)[0] < np.linalg.eigvalsh(precision)[0] / 2:
        # The cut would take Θ near a singular matrix, or beyond. This makes up for it in both.
        precision = precision + np.diag(np.abs(removed).sum(1))
    return precision, precision - removed


def _table(
    precision: ndarray, data: str, n: int, rng: Generator
) -> tuple[ndarray, Mapping[str, Any]]:
    """One group's rows, with means and units of its own, and the settings that they call for."""
    R = unit_diagonal(np.linalg.inv(precision))
    gaussian = rng.standard_normal((n, len(R))) @ np.linalg.cholesky(R).T
    if data == "log_ratios":
        logs = gaussian * rng.uniform(0.7, 1.4, len(R)) + rng.normal(0, 2, len(R))
        return logs - logs.mean(1, keepdims=True), {}
    if data == "yes_no":
        return 1.0 * (gaussian > rng.uniform(-0.85, 0.85, len(R))), {}
    X, settings, _ = KINDS[data](gaussian, R, rng)
    return X * rng.lognormal(0, 1, len(R)) + rng.normal(0, 5, len(R)), settings
