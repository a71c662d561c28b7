"""Whether hidden factors and joint fits help: edges on synthetic truth, and held-out likelihood."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from sklearn.metrics import average_precision_score

from lbo import datasets
from lbo.datasets.group_models import latent_parts
from lbo.estimators import (
    GraphicalLasso,
    GraphicalLassoCV,
    JointGraphicalLasso,
    LatentGraphicalLasso,
)
from lbo.experiments.cases import read_samples
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, data_file, means
from lbo.report.study import Findings

_OURS, _RIVALS = ("ebic", "cv"), ("oracle", "fdr", "ebic", "cv")
_LATENT = {"latent": _OURS, "plain": _RIVALS}
_JOINT = {"joint": _OURS, "separate": _RIVALS, "pooled": ("oracle", "cv")}
_PATH = np.geomspace(0.6, 0.03, 25).tolist()
_MEASURES = ["f1", "false_share", "recall", "average_precision"]
# On the scale of `GraphicalLassoCV`, this is the relative gap `_GAP`.
_TOL, _GAP = 0.1, 1e-6


def recovery(out: Path, draws: Sequence[Mapping[str, Any]], seeds: Sequence[int]) -> Findings:
    """Each model beside the plain graphical lasso, on each group alone and on all rows together.

    The rule "oracle" is the penalty of the best F1, which only the truth can tell.
    """
    grid = (
        {"family": draw["family"], "draw": dict(draw), "method": method, "rule": rule, "seed": seed}
        for seed, draw in itertools.product(seeds, draws)
        for method, rules in (_LATENT if draw["family"] == "latent" else _JOINT).items()
        for rule in rules
    )
    rows = collect(out, _recovery_row, grid)
    return Findings(
        {"results": rows, "summary": means(rows, ["family", "method", "rule"], _MEASURES)}
    )


def held_out(
    out: Path, file: str, data_dir: str | None, columns: int | None, training: float, windows: int
) -> Findings:
    """Fit the first rows of a series, standardised, and score the rest. No test row is tuned on."""
    X = read_samples(data_file(file, data_dir))[:, :columns]
    cut = int(training * len(X))
    X = (X - X[:cut].mean(0)) / X[:cut].std(0)
    models: dict[str, Any] = {
        "GraphicalLassoCV": GraphicalLassoCV(tol=_TOL),
        "LatentGraphicalLasso": LatentGraphicalLasso(tol=_GAP),
        "GraphicalLassoCV, last window": GraphicalLassoCV(tol=_TOL),
        "JointGraphicalLasso, last window": JointGraphicalLasso(windows=windows, tol=_GAP),
    }

    def row(model: str) -> Row:
        alone = model == "GraphicalLassoCV, last window"
        fitted = models[model].fit(X[cut - cut // windows if alone else 0 : cut])
        edges = fitted.edges_
        last = edges[edges["group"] == windows - 1] if "group" in edges else edges
        found = {"log_likelihood": fitted.score(X[cut:]), "edges": len(last)}
        return found | {"factors": getattr(fitted, "rank_", 0), "alpha": fitted.alpha_}

    return Findings({"results": collect(out, row, ({"model": name} for name in models))})


def _recovery_row(family: str, draw: Mapping[str, Any], method: str, rule: str, seed: int) -> Row:
    if family == "latent":
        own = {key: value for key, value in draw.items() if key not in ("family", "n")}
        truth = latent_parts(rng=np.random.default_rng(seed), **own)[0]
        X = datasets.sample(seed=seed, **draw).X
    else:
        sample = datasets.sample_groups(seed=seed, **draw)
        X, truth = sample.X, sample.truth
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fits = [_fitted(X, family, method, r) for r in (_PATH if rule == "oracle" else [rule])]
    return max((_measures(weights, truth) for weights in fits), key=lambda row: row["f1"])


def _fitted(X: ndarray, family: str, method: str, rule: Any) -> ndarray:
    """The partial correlations."""
    plain = GraphicalLasso(rule, standardize=True, tol=_TOL)
    settings: dict[str, Any] = {"criterion": rule, "standardize": True, "tol": _GAP}
    if method == "latent":
        return LatentGraphicalLasso(**settings).fit(X).partial_correlation_
    if method == "joint":
        kind = "fused" if family == "drifting" else "group"
        return JointGraphicalLasso(kind=kind, **settings).fit(X).partial_correlation_
    if method == "separate":
        return np.array([plain.fit(rows).partial_correlation_ for rows in X])
    return plain.fit(X.reshape(-1, X.shape[-1])).partial_correlation_


def _measures(weights: ndarray, truth: ndarray) -> Row:
    i, j = np.triu_indices(truth.shape[-1], 1)
    strengths = np.abs(np.broadcast_to(weights, truth.shape)[..., i, j]).ravel()
    real = truth[..., i, j].ravel() != 0
    kept, found = int(np.count_nonzero(strengths)), int(np.count_nonzero(strengths[real]))
    return {
        "f1": 2 * found / (kept + real.sum()),
        "false_share": (kept - found) / max(kept, 1),
        "recall": found / real.sum(),
        "average_precision": average_precision_score(real, strengths),
    }
