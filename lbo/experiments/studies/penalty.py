"""The learned penalty beside the best scalar penalty, SCAD and MCP, and beside cross-validation."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.optimize import minimize_scalar
from sklearn.model_selection import train_test_split

from lbo.datasets.sampling import sample_covariance
from lbo.estimators import GraphicalLasso, SparseCovariance
from lbo.estimators.model import Model
from lbo.experiments.cases import Case, expand, problem_class
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, standardised
from lbo.learned import learned_penalty
from lbo.report.study import Findings

# The search for the best scalar runs between these multiples of 1/√n, to 4%, at a loose gap.
_RANGE = (0.02, 6.0)
_RESOLUTION = 0.04
_SEARCH_TOL = 1e-4
# For a precision it begins this many times higher.
_SKIP_DENSE = 30


def synthetic(
    out: Path, cases: Sequence[Mapping[str, Any]], seeds: Sequence[int], methods: Sequence[str]
) -> Findings:
    """Frobenius errors with the variables shuffled. All but `learned` are tuned on the truth."""
    grid = (
        {"case": vars(case), "method": method}
        for case, method in itertools.product(expand(cases, seeds, None)[0], methods)
    )
    rows = collect(out, _synthetic_row, grid)
    errors = rows.pivot_table("frobenius", ["problem", "family"], "method", sort=False)
    ratios = errors.drop(columns="lasso").div(errors["lasso"], axis=0).add_suffix("_over_lasso")
    return Findings({"results": rows, "summary": errors.join(ratios).reset_index()})


def held_out(out: Path, data_dir: str | None, files: Sequence[Mapping[str, Any]]) -> Findings:
    """On a random quarter of the rows: minus the log-likelihood, or the squared error, over p."""

    def row(source: Mapping[str, Any], problem: str, alpha: str) -> Row:
        X = standardised(source["file"], data_dir, source.get("top"))
        training, test = train_test_split(X, test_size=0.25, random_state=0)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            cls = GraphicalLasso if problem == "precision" else SparseCovariance
            fitted = cls(alpha).fit(training)
        loss = -fitted.score(test) if problem == "precision" else None
        loss = loss or np.sum((fitted.covariance_ - sample_covariance(test)) ** 2)
        return {"data": source["file"].split(".")[0], "p": X.shape[1], "loss": loss / X.shape[1]}

    combinations = itertools.product(files, ("precision", "covariance"), ("cv", "learned"))
    grid = ({"source": dict(f), "problem": kind, "alpha": alpha} for f, kind, alpha in combinations)
    rows = collect(out, row, grid)
    summary = rows.pivot_table("loss", ["problem", "data", "p"], "alpha").reset_index()
    return Findings({"results": rows, "summary": summary})


def _synthetic_row(case: Mapping[str, Any], method: str) -> Row:
    chosen = Case(**case)
    S, truth, n = chosen.load()
    assert truth is not None
    shuffle = np.ix_(*[np.random.default_rng(chosen.seed).permutation(len(S))] * 2)
    S, truth, kind = S[shuffle], truth[shuffle], chosen.problem
    build, reweighting = problem_class(kind), None if method in ("lasso", "learned") else method
    if method == "learned":
        alpha = learned_penalty(kind, S, n)
    else:
        search = Model(build, kind == "precision", tol=_SEARCH_TOL, reweighting=reweighting)
        alpha = _best_alpha(search, S, truth, n)
    solution, _ = Model(build, kind == "precision", reweighting=reweighting).fit(S, alpha)
    return {
        "problem": kind,
        "family": chosen.setting.split(" λ")[0],
        "seed": chosen.seed,
        "alpha": None if method == "learned" else alpha,
        "frobenius": np.linalg.norm(solution.matrix - truth),
        "gap": solution.gap,
    }


def _best_alpha(model: Model, S: ndarray, truth: ndarray, n: int) -> float:
    """Brent's search. Dense precision fits are slow and far from the best, so it skips them."""

    def error(log_alpha: float) -> float:
        return float(np.linalg.norm(model.fit(S, np.exp(log_alpha))[0].matrix - truth))

    low, high = np.array(_RANGE) * np.diag(S).mean() / np.sqrt(n)
    bounds = np.log([_SKIP_DENSE * low if model.inverse else low, high])
    return float(np.exp(minimize_scalar(error, bounds=bounds, options={"xatol": _RESOLUTION}).x))
