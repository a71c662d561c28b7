"""Section 3 of Xue, Ma and Zou: the simulations, the Khan genes, and the Markowitz portfolios."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.optimize import nnls
from sklearn.feature_selection import f_classif
from sklearn.model_selection import KFold

from lbo import datasets
from lbo.datasets.sampling import sample_covariance
from lbo.estimators import SparseCovarianceCV
from lbo.experiments import metrics
from lbo.experiments.cases import read_samples
from lbo.experiments.devices import timed
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, data_file, means, simulations
from lbo.report.fit_plots import heat_map
from lbo.report.study import Findings

PENALTIES = np.arange(1, 100) / 100
_FOLDS = 5
# The paper keeps this many of the genes that best tell the tumours apart, and of the worst.
_BEST_GENES, _WORST_GENES = 40, 160
# Its barrier's weight, and a gap that is far below the differences between penalties.
_TAU, _TOL = 1e-4, 1e-5


def simulation(
    out: Path,
    models: Mapping[str, Mapping[str, Any]],
    sizes: Sequence[int],
    n: int,
    draws: int,
    methods: Sequence[str],
) -> Findings:
    """Tables 1 to 3."""
    grid = (draw | {"method": m} for draw in simulations(models, sizes, n, draws) for m in methods)
    rows = collect(out, _simulated, grid)
    columns = ["frobenius", "spectral", "false_positive_rate", "true_positive_rate"]
    columns += ["negative_eigenvalues", "positive_definite", "seconds"]
    return Findings({"results": rows, "summary": means(rows, ["model", "p", "method"], columns)})


def genes(out: Path, data_dir: str | None, methods: Sequence[str]) -> Findings:
    """The 40 genes that best tell the tumours apart and the 160 that do so worst."""
    X = read_samples(data_file("khan.csv.gz", data_dir))
    labels = pd.read_csv(data_file("khan.labels.csv", data_dir)).iloc[:, 0]
    ranking = np.argsort(-f_classif(X, labels)[0])
    chosen = np.r_[ranking[:_BEST_GENES], ranking[-_WORST_GENES:]]
    best, worst = slice(_BEST_GENES), slice(_BEST_GENES, None)
    rows, figures = [], {}
    for method in methods:
        (matrix, alpha), seconds = timed(partial(estimate, X[:, chosen], method))
        blocks = {
            "top": matrix[best, best],
            "between": matrix[best, worst],
            "bottom": matrix[worst, worst],
        }
        shares = {f"non_zero_{name}": np.mean(block != 0) for name, block in blocks.items()}
        rows.append(
            {"method": method, "alpha": alpha, "seconds": seconds} | _signs(matrix) | shares
        )
        figures[f"Clustered correlations: {method}"] = heat_map(matrix, list(map(str, chosen)))
    return Findings({"results": pd.DataFrame(rows)}, figures)


def markowitz(out: Path, data_dir: str | None, file: str, assets: int, window: int) -> Findings:
    """Table 5: each month, the least-variance portfolio without short sales from past returns."""
    path = data_file(file, data_dir)
    returns = read_samples(path)[:, :assets]

    def month_row(month: int, **_: Any) -> Row:
        past = returns[month - window : month]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fitted = SparseCovarianceCV(cv=3, standardize=True, tol=_TOL).fit(past)
        covariances = {"sample": sample_covariance(past), "sparse": fitted.covariance_}
        row = {name: returns[month] @ long_only(S) for name, S in covariances.items()}
        return row | {"alpha": fitted.alpha_, "converged": fitted.converged_}

    settings = {"source": {"file": str(path), "assets": assets, "window": window}}
    rows = collect(out, month_row, (settings | {"month": k} for k in range(window, len(returns))))
    percent = 100 * rows[["sample", "sparse"]]
    table = pd.DataFrame({"mean": percent.mean(), "standard_deviation": percent.std()})
    table["sharpe_ratio"] = 100 * table["mean"] / table["standard_deviation"]
    summary = table.reset_index(names="covariance")
    return Findings({"results": rows, "summary": summary}, notes=["Monthly, in percent."])


def long_only(S: ndarray) -> ndarray:
    """argmin wᵀSw over w ≥ 0 with Σw = 1: the direction of argmin wᵀSw + (1 − Σw)² over w ≥ 0."""
    d, Q = np.linalg.eigh(S / np.diag(S).mean())
    system = np.vstack([(Q * np.sqrt(d.clip(0))).T, np.ones(len(S))])
    weights = nnls(system, np.r_[np.zeros(len(S)), 1.0], maxiter=50 * len(S))[0]
    return np.asarray(weights / weights.sum())


def estimate(X: ndarray, method: str) -> tuple[ndarray, float]:
    """A correlation estimate by "soft", "floor" or "barrier", and its cross-validated penalty."""
    X = (X - X.mean(0)) / X.std(0)
    if method in ("floor", "barrier"):
        tau = _TAU if method == "barrier" else None
        fitted = SparseCovarianceCV(alphas=PENALTIES, cv=_FOLDS, tau=tau, tol=_TOL).fit(X)
        return fitted.covariance_, fitted.alpha_
    if method != "soft":
        raise ValueError(f"Unknown method {method!r}. Choose from: soft, floor, barrier.")
    losses = np.zeros(len(PENALTIES))
    for training, test in KFold(_FOLDS).split(X):
        S, held_out = sample_covariance(X[training]), sample_covariance(X[test])
        losses += [np.sum((_soft(S, alpha) - held_out) ** 2) for alpha in PENALTIES]
    alpha = PENALTIES[losses.argmin()]
    return _soft(sample_covariance(X), alpha), alpha


def _soft(S: ndarray, alpha: float) -> ndarray:
    return np.where(np.eye(len(S), dtype=bool), S, S - S.clip(-alpha, alpha))


def _signs(matrix: ndarray) -> Row:
    negative = int((metrics.eigenvalues(matrix) <= 0).sum())
    return {"negative_eigenvalues": negative, "positive_definite": negative == 0}


def _simulated(model: str, draw: Mapping[str, Any], p: int, n: int, seed: int, method: str) -> Row:
    data = datasets.sample(p=p, n=n, seed=seed, **draw)
    (matrix, alpha), seconds = timed(lambda: estimate(data.X, method))
    return (
        {"alpha": alpha, "seconds": seconds} | metrics.errors(matrix, data.truth) | _signs(matrix)
    )
