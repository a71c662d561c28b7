"""Tables 1 to 3 of Wang et al.: the Lq estimate beside its rivals."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from lbo import datasets
from lbo.datasets import Draw
from lbo.dispatch import solve_quietly
from lbo.estimators import LowRankSparseCovariance
from lbo.estimators import low_rank_tuning as tuning
from lbo.experiments import metrics
from lbo.experiments.journal import Row
from lbo.experiments.studies import wang_rivals as rivals
from lbo.experiments.studies.common import collect, means, simulations
from lbo.problems import LorecProblem
from lbo.report.study import Findings

# The rivals' tuning grids, and the loose stop at which they are compared during tuning.
_DELTAS = np.arange(0.5, 4.1, 0.25)
_WEIGHTED_PENALTIES = np.geomspace(0.005, 0.3, 10)
_LOREC_PENALTIES = np.geomspace(2, 0.03, 13).tolist()
_RIVAL_TOL, _LOREC_ITERATIONS = 1e-4, 200


def study(
    out: Path,
    models: Mapping[str, Mapping[str, Any]],
    sizes: Sequence[int],
    n: int,
    draws: int,
    methods: Sequence[str],
    exponents: Sequence[float],
) -> Findings:
    """Only `sample` and `lq` use the data alone. The other methods are tuned on the truth."""
    if unknown := set(methods) - set(_METHODS):
        raise ValueError(f"Unknown method {min(unknown)!r}. Choose from: {', '.join(_METHODS)}.")
    variants = [(m, q) for m in methods for q in (exponents if m.startswith("lq") else [1.0])]
    grid = (
        draw | {"method": m, "q": q}
        for draw in simulations(models, sizes, n, draws)
        for m, q in variants
    )
    rows = collect(out, _row, grid)
    columns = ["frobenius", "spectral", "largest", "positive_definite"]
    summary = means(rows, ["model", "p", "method", "q", "tuned_on"], columns)
    return Findings({"results": rows, "summary": summary})


def _row(
    model: str, draw: Mapping[str, Any], p: int, n: int, seed: int, method: str, q: float
) -> Row:
    data = datasets.sample(p=p, n=n, seed=seed, **draw)
    matrix = _METHODS[method](data, draw.get("rank", 0), q)
    errors = metrics.errors(matrix, data.truth)
    return {
        "tuned_on": "data" if method in ("sample", "lq") else "truth",
        "frobenius": errors["frobenius"],
        "spectral": errors["spectral"],
        "largest": np.abs(matrix - data.truth).max(),
        "positive_definite": metrics.eigenvalues(matrix)[-1] > 1e-12 * np.trace(matrix),
    }


def _nearest(data: Draw, candidates: Iterable[ndarray]) -> ndarray:
    return min(candidates, key=lambda matrix: float(np.linalg.norm(matrix - data.truth)))


def _lq_on_truth(data: Draw, rank: int, q: float) -> ndarray:
    penalties = tuning.AdaptivePenalties(data.S, len(data.X), q)

    def loss(alpha: float, threshold: float) -> float:
        return float(np.linalg.norm(penalties.rough_fit(alpha, threshold)[0] - data.truth))

    alpha, threshold = next(iter(tuning.search(loss, tuning.ALPHAS, penalties.rank_thresholds())))
    return LowRankSparseCovariance(alpha, threshold, q=q).fit(data.X).covariance_


def _lorec(data: Draw, rank: int, q: float) -> ndarray:
    def fit(penalty: float, rank_penalty: float) -> ndarray:
        problem = LorecProblem(data.S, penalty, rank_penalty)
        return solve_quietly(problem, "auto", _RIVAL_TOL, _LOREC_ITERATIONS).matrix

    def loss(penalty: float, rank_penalty: float) -> float:
        return float(np.linalg.norm(fit(penalty, rank_penalty) - data.truth))

    ranks = [np.inf, *np.geomspace(np.linalg.norm(data.S, 2), 0.5, 12).tolist()]
    return fit(*next(iter(tuning.search(loss, _LOREC_PENALTIES, ranks, first_alpha=0.3))))


_METHODS: dict[str, Callable[[Draw, int, float], ndarray]] = {
    "sample": lambda data, rank, q: data.S,
    "adaptive_thresholding": lambda data, rank, q: _nearest(
        data, (rivals.adaptive_thresholding(data.X, delta) for delta in _DELTAS)
    ),
    "weighted_definite": lambda data, rank, q: _nearest(
        data, (rivals.weighted_definite(data.S, w, _RIVAL_TOL) for w in _WEIGHTED_PENALTIES)
    ),
    "poet": lambda data, rank, q: _nearest(
        data, (np.add(*rivals.poet(data.X, rank, delta)) for delta in _DELTAS)
    ),
    "lorec": _lorec,
    "lq_on_truth": _lq_on_truth,
    "lq": lambda data, rank, q: LowRankSparseCovariance(q=q).fit(data.X).covariance_,
}
