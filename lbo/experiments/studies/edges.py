"""How many of a network's edges are false, and how many true ones it finds, by each rule."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo import datasets
from lbo.estimators import GraphicalLasso
from lbo.experiments.journal import Row
from lbo.experiments.studies import edge_answers, edge_tables
from lbo.experiments.studies.common import collect
from lbo.experiments.studies.edge_graphs import GRAPHS
from lbo.experiments.studies.edge_tables import Simulated
from lbo.inputs.moments import unit_diagonal
from lbo.report.study import Findings

# A tol of 1 is a relative gap of 1e-5, which the many fits of StARS and cross-validation can
# afford, as can the refit after tests. The EBIC counts every edge, and needs the default.
_RULES: dict[str, dict[str, Any]] = {
    "fdr": {"alpha": "fdr", "tol": 1.0},
    "ebic": {"alpha": "ebic"},
    "stars": {"alpha": "stars", "tol": 1.0},
    "cv": {"alpha": "cv", "tol": 1.0},
    "mcp": {"alpha": "ebic", "reweighting": "mcp"},
}
KINDS = edge_tables.KINDS | edge_answers.KINDS
_CELL = ["data", "shape", "family"]


def false_edges(
    out: Path,
    families: Sequence[Mapping[str, Any]],
    shapes: Sequence[Sequence[int]],
    data: Sequence[str],
    rules: Sequence[str],
    seeds: Sequence[int],
) -> Findings:
    """Every rule on the same draws of each family, shape (rows, columns) and kind of data."""
    grid = (
        {"family": family["family"], "draw": dict(family), "n": n, "p": p}
        | {"data": kind, "seed": seed, "rule": rule}
        for seed, kind, (n, p), family, rule in itertools.product(
            seeds, data, shapes, families, rules
        )
    )
    rows = collect(out, _row, grid)
    rows.insert(1, "shape", rows["n"].astype(str) + "×" + rows["p"].astype(str))
    tables = {"results": rows, "summary": _by_rule(rows, _CELL[:2]), "cells": _by_rule(rows, _CELL)}
    tested = rows[rows["rule"] == "fdr"]
    if tested.empty:
        return Findings(tables)
    tables["coverage"] = _under_promise(tested)
    worst = tables["coverage"].set_index(_CELL)["false_share"].dropna()
    if worst.empty:
        return Findings(tables, notes=["The promise of fdr was withdrawn in every draw."])
    note = f"The largest mean false share of fdr is {worst.max():.3f}: {', '.join(worst.idxmax())}."
    return Findings(tables, notes=[note])


def simulate(
    draw: Mapping[str, Any], n: int, p: int, data: str, seed: int
) -> tuple[Simulated, ndarray]:
    """A table, and the partial correlations of the Gaussian variables behind it."""
    if data not in KINDS:
        raise ValueError(f"Unknown data {data!r}. Choose from: {', '.join(KINDS)}.")
    X, covariance = _gaussian_rows(n, p, seed, **draw)
    R, deviations = unit_diagonal(covariance), np.sqrt(np.diag(covariance))
    truth = np.round(-unit_diagonal(np.linalg.inv(R)), 8)
    return KINDS[data](X / deviations, R, np.random.default_rng([seed, 1])), truth


def _gaussian_rows(
    n: int, p: int, seed: int, family: str, **settings: Any
) -> tuple[ndarray, ndarray]:
    """The rows and their true covariance, from one of the hard graphs or of `lbo.datasets`."""
    if family not in GRAPHS:
        sample = datasets.sample(family, p=p, n=n, seed=seed, **settings)
        return sample.X, sample.truth if sample.kind == "covariance" else np.linalg.inv(
            sample.truth
        )
    rng = np.random.default_rng(seed)
    covariance = np.linalg.inv(GRAPHS[family](p, rng, **settings))
    return rng.standard_normal((n, p)) @ np.linalg.cholesky(covariance).T, covariance


def _row(
    family: str, draw: Mapping[str, Any], n: int, p: int, data: str, seed: int, rule: str
) -> Row:
    if rule not in _RULES:
        raise ValueError(f"Unknown rule {rule!r}. Choose from: {', '.join(_RULES)}.")
    table, truth = simulate(draw, n, p, data, seed)
    estimator = GraphicalLasso(standardize=True, **_RULES[rule], **table.settings)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fitted = estimator.fit(table.X, sample_weight=table.weights)
    pairs = np.triu_indices(p, 1)
    network = fitted.inference_.q_value <= fitted.fdr if rule == "fdr" else fitted.precision_ != 0
    kept, real = network[pairs], truth[pairs] != 0
    row = {
        "edges": kept.sum(),
        "false_share": (kept & ~real).sum() / max(kept.sum(), 1),
        "recall": kept[real].mean() if real.any() else np.nan,
    }
    if rule != "fdr":
        return row
    low, high = fitted.inference_.interval()
    covered = ((low <= truth) & (truth <= high))[pairs]
    return row | {
        "promised": not fitted.inference_.doubts,
        "intervals_promised": not (fitted.inference_.doubts or fitted.inference_.interval_doubts),
        "coverage": covered.mean(),
        "edge_coverage": covered[real].mean() if real.any() else np.nan,
    }


def _under_promise(rows: pd.DataFrame) -> pd.DataFrame:
    """For each cell, the share of the draws that made each promise, and the means over those.

    Only `assured_edge_coverage` leaves out the draws whose intervals alone were doubted.
    """
    promises = rows[["promised", "intervals_promised"]].astype(bool)
    figures = rows[["false_share", "recall", "coverage", "edge_coverage"]].where(
        promises["promised"]
    )
    figures["assured_edge_coverage"] = rows["edge_coverage"].where(promises["intervals_promised"])
    cells = pd.concat([rows[_CELL], promises, figures], axis=1).groupby(_CELL, sort=False)
    table = cells.mean()
    table.insert(0, "draws", cells.size())
    table.insert(4, "false_share_se", cells["false_share"].sem())
    return table.reset_index()


def _by_rule(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    table = rows.pivot_table(["false_share", "recall"], list(by), "rule", sort=False)
    table.columns = [f"{rule}_{measure}" for measure, rule in table.columns]
    return table.reset_index()
