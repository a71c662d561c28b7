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
from lbo.experiments.studies.common import collect
from lbo.report.study import Findings

# A tol of 1 is a relative gap of 1e-5, which the many fits of StARS and cross-validation can
# afford. The EBIC counts every edge at every penalty, and needs the default.
_RULES: dict[str, dict[str, Any]] = {
    "fdr": {"alpha": "fdr"},
    "ebic": {"alpha": "ebic"},
    "stars": {"alpha": "stars", "tol": 1.0},
    "cv": {"alpha": "cv", "tol": 1.0},
    "mcp": {"alpha": "ebic", "reweighting": "mcp"},
}
_TAIL_FREEDOM = 4
# Each item's four thresholds are these, moved together by up to 0.7, so that most are skewed.
_THRESHOLDS = np.array([-1.2, -0.4, 0.4, 1.2])
_LARGEST_SHIFT = 0.7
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
    tested = rows[rows["rule"] == "fdr"].groupby(_CELL, sort=False)
    if not len(tested):
        return Findings(tables)
    tables["coverage"] = tested[["coverage", "edge_coverage"]].mean().reset_index()
    worst = tested["false_share"].mean()
    note = f"The largest mean false share of fdr is {worst.max():.3f}: {', '.join(worst.idxmax())}."
    return Findings(tables, notes=[note])


def simulate(
    draw: Mapping[str, Any], n: int, p: int, data: str, seed: int
) -> tuple[ndarray, ndarray]:
    """A table, and the partial correlations of the Gaussian variables behind it."""
    sample = datasets.sample(p=p, n=n, seed=seed, **draw)
    precision = sample.truth if sample.kind == "precision" else np.linalg.inv(sample.truth)
    roots = np.sqrt(np.diag(precision))
    truth = np.round(-precision / np.outer(roots, roots), 10)
    rng = np.random.default_rng([seed, 1])
    if data == "gaussian":
        return sample.X, truth
    if data == "heavy_tailed":
        return sample.X / np.sqrt(rng.chisquare(_TAIL_FREEDOM, (n, 1)) / _TAIL_FREEDOM), truth
    if data == "ordinal":
        latent = sample.X / np.sqrt(np.diag(np.linalg.inv(precision)))
        latent += rng.uniform(-_LARGEST_SHIFT, _LARGEST_SHIFT, p)
        return np.digitize(latent, _THRESHOLDS) + 1.0, truth
    raise ValueError(f"Unknown data {data!r}. Choose from: gaussian, heavy_tailed, ordinal.")


def _row(
    family: str, draw: Mapping[str, Any], n: int, p: int, data: str, seed: int, rule: str
) -> Row:
    if rule not in _RULES:
        raise ValueError(f"Unknown rule {rule!r}. Choose from: {', '.join(_RULES)}.")
    X, truth = simulate(draw, n, p, data, seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fitted = GraphicalLasso(standardize=True, **_RULES[rule]).fit(X)
    pairs = np.triu_indices(p, 1)
    kept, real = fitted.precision_[pairs] != 0, truth[pairs] != 0
    row = {
        "edges": kept.sum(),
        "false_share": (kept & ~real).sum() / max(kept.sum(), 1),
        "recall": (kept & real).sum() / real.sum(),
    }
    if rule != "fdr":
        return row
    low, high = fitted.inference_.interval()
    covered = ((low <= truth) & (truth <= high))[pairs]
    return row | {"coverage": covered.mean(), "edge_coverage": covered[real].mean()}


def _by_rule(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    table = rows.pivot_table(["false_share", "recall"], list(by), "rule", sort=False)
    table.columns = [f"{rule}_{measure}" for measure, rule in table.columns]
    return table.reset_index()
