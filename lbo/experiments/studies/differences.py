"""How often `compare_networks` finds a difference where there is none, and how often a true one."""

import time
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.random import Generator

from lbo import datasets
from lbo.estimators import compare_networks
from lbo.experiments.cases import find_file, read_samples
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, data_file
from lbo.experiments.studies.edge_graphs import GRAPHS
from lbo.experiments.studies.edge_tables import KINDS, mostly_zero
from lbo.inputs.moments import unit_diagonal
from lbo.report.study import Findings

_CUT_LINKS = 3
_KINDS = KINDS | {"mostly_zero": partial(mostly_zero, covariance="polychoric")}


def differences(
    out: Path,
    cells: Sequence[Mapping[str, Any]],
    draws: int,
    splits: Sequence[Mapping[str, Any]] = (),
    data_dir: str | None = None,
) -> Findings:
    """Draw groups that share a network, and half as often change the last group's.

    A cell has a `graph`, a kind of `data`, the groups' `sizes` and the number of columns `p`. It
    may have its own number of `draws`, and a `change`: three links are "cut" by default, or the
    last group's variables are "shuffled", or the last group "alone" has any links.

    Each of the `splits` deals the rows of a real table into groups at random, if it is found.
    """
    rows = collect(out, _cell, ({"change": "cut", "draws": draws, **cell} for cell in cells))
    tables, alarms = {"results": rows}, rows["false_alarms"].where(rows["promised"] >= 0.5)
    found = [{"draws": draws, **split} for split in splits if find_file(split["file"], data_dir)]
    if found:
        tables["real_tables"] = collect(out, partial(_split, data_dir), found)
    for table in tables.values():
        table["sizes"] = [" + ".join(map(str, sizes)) for sizes in table["sizes"]]
    notes = [
        f"Where the groups share a network, {alarms.mean():.3f} of the tables show a difference, "
        f"and {alarms.max():.3f} in the worst cell that mostly makes the promise. A true share of "
        f"0.1 has a standard error of {0.3 / draws**0.5:.3f} in {draws} draws. The rates are of "
        "the draws that made the promise, whether or not they promised the intervals too."
    ]
    if len(found) < len(splits):
        notes.append("Some real tables were not found. Pass their folder as data_dir=DIR.")
    return Findings(tables, notes=notes)


def _split(
    data_dir: str | None, file: str, sizes: Sequence[int], p: int, draws: int, **settings: Any
) -> Row:
    X, rows = read_samples(data_file(file, data_dir)), []
    labels = np.repeat(np.arange(len(sizes)), sizes)
    for seed in range(draws):
        chosen = np.random.default_rng(seed).permutation(len(X))[: len(labels)]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            comparison = compare_networks(X[chosen, :p], labels, missing="pairwise", **settings)
        rows.append((not comparison.doubts, len(comparison.edges) > 0))
    promised, alarms = np.transpose(rows)
    return {"promised": promised.mean(), "false_alarms": pd.Series(alarms[promised]).mean()}


def _cell(graph: str, data: str, sizes: Sequence[int], p: int, change: str, draws: int) -> Row:
    shared, changed = (
        pd.DataFrame([_draw(graph, data, sizes, p, each, seed) for seed in range(count)])
        for each, count in (("none", draws), (change, draws // 2))
    )
    both = pd.concat([shared, changed])
    shared, changed = (table[table["promised"]].mean() for table in (shared, changed))
    return {
        "promised": both["promised"].mean(),
        "intervals_promised": both["intervals_promised"].mean(),
        "false_alarms": shared["false_share"],
        **changed[["false_share", "power", "coverage", "true_size"]],
        "cpu_seconds": both["cpu_seconds"].median(),
    }


def _draw(graph: str, data: str, sizes: Sequence[int], p: int, change: str, seed: int) -> Row:
    rng = np.random.default_rng([seed, change != "none", p, *sizes])
    others, last = _networks(_precision(graph, p, rng), change, rng)
    precisions = [others] * (len(sizes) - 1) + [last]
    tables, settings = zip(
        *(_table(precision, data, n, rng) for precision, n in zip(precisions, sizes, strict=True)),
        strict=True,
    )
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        comparison = compare_networks(tables, **settings[0])
    pairs, seconds = comparison.table(), time.process_time() - began
    i, j = pairs[["source", "target"]].to_numpy(int).T
    truths = np.array([-unit_diagonal(precision)[i, j] for precision in precisions])
    truth = np.choose(pairs["first"], truths) - np.choose(pairs["second"], truths)
    real, kept = ~np.isclose(truths[0], truths[-1]), (pairs["q_value"] <= comparison.fdr).to_numpy()
    row = {
        "promised": not comparison.doubts,
        "intervals_promised": not (comparison.doubts or comparison.interval_doubts),
        "false_share": (kept & ~real).sum() / max(kept.sum(), 1),
        "cpu_seconds": seconds,
    }
    if not real.any():
        return row
    covered = (pairs["low"] <= truth) & (truth <= pairs["high"])
    return row | {
        "power": kept[real].mean(),
        "coverage": covered[real & pairs["low"].notna()].mean(),
        "true_size": np.abs(truths[0] - truths[-1])[real].mean(),
    }


def _precision(graph: str, p: int, rng: Generator) -> ndarray:
    if graph == "chain":
        return np.linalg.inv(datasets.families.toeplitz(p, rng, 0.5)).round(10)
    if graph not in GRAPHS:
        raise ValueError(f"Unknown graph {graph!r}. Choose from: chain, {', '.join(GRAPHS)}.")
    return GRAPHS[graph](p, rng).round(10)


def _networks(precision: ndarray, change: str, rng: Generator) -> tuple[ndarray, ndarray]:
    """The precision of all the groups but the last, and that of the last."""
    match change:
        case "none":
            return precision, precision
        case "cut":
            return _with_cut_links(precision, rng)
        case "shuffled":
            order = rng.permutation(len(precision))
            return precision, precision[np.ix_(order, order)]
        case "alone":
            return np.eye(len(precision)), precision
    raise ValueError(f"Unknown change {change!r}. Choose from: cut, shuffled, alone.")


def _with_cut_links(precision: ndarray, rng: Generator) -> tuple[ndarray, ndarray]:
    """Two precisions that differ only in a few links, which the second lacks."""
    edges = np.argwhere(np.triu(precision, 1))
    removed = np.zeros_like(precision)
    for i, j in rng.permutation(edges)[:_CUT_LINKS]:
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
    X, settings, _ = _KINDS[data](gaussian, R, rng)
    return X * rng.lognormal(0, 1, len(R)) + rng.normal(0, 5, len(R)), settings
