"""The learned penalty beside the best scalar penalty, SCAD and MCP, and beside cross-validation."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.optimize import minimize_scalar
from sklearn.model_selection import train_test_split
from torch import nn

from lbo.datasets.sampling import sample_covariance
from lbo.estimators import GraphicalLasso, GraphicalLassoCV, SparseCovariance, SparseCovarianceCV
from lbo.estimators.model import REWEIGHTINGS, Model
from lbo.experiments.cases import Case, problem_class, read_samples
from lbo.experiments.devices import timed
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, data_file, every_case
from lbo.files.writers.atomic import write_atomically
from lbo.learned import learned_penalty, storage
from lbo.learned.penalty import NAMES, PrecisionPenaltyNetwork
from lbo.report.study import Findings

# The search for the best scalar runs between these multiples of 1/√n, to 4%, at a loose gap.
_RANGE = (0.02, 6.0)
_RESOLUTION = 0.04
_SEARCH_TOL = 1e-4
# For a precision it begins this many times higher.
_SKIP_DENSE = 30
# On each estimator's own scale, both are a relative gap of 1e-6: far below the splits' noise.
_HELD_OUT_TOL = {"precision": 0.1, "covariance": 1e-6}
# These differ from "learned" only for a precision.
_PRECISION_ONLY = ("hand_set", "hand_set_tuned", "learned-0.1")


def synthetic(
    out: Path, cases: Sequence[Mapping[str, Any]], seeds: Sequence[int], methods: Sequence[str]
) -> Findings:
    """Frobenius errors with the variables shuffled.

    The lasso and its reweightings get the scalar that is best for the truth of a case's first draw.
    """
    check_methods(methods, ("lasso", *REWEIGHTINGS, *NAMES, "hand_set"), needed="lasso")
    hand_set = stored_untrained(out, PrecisionPenaltyNetwork())
    alphas: dict[tuple[str, ...], float] = {}

    def row(case: Mapping[str, Any], method: str) -> Row:
        chosen = Case(**case)
        kind, reweighting = chosen.problem, method if method in REWEIGHTINGS else None
        model = Model(problem_class(kind), kind == "precision", reweighting=reweighting)
        S, truth = _shuffled(chosen)
        if method == "lasso" or reweighting:
            key = kind, chosen.name, method
            if key not in alphas:
                alphas[key] = best_alpha(
                    model, *_shuffled(replace(chosen, seed=seeds[0])), chosen.n
                )
            alpha = alphas[key]
        else:
            alpha = learned_penalty(kind, S, chosen.n, hand_set if method == "hand_set" else method)
        solution, _ = model.fit(S, alpha)
        return described(chosen, "penalty") | {
            "alpha": None if np.ndim(alpha) else alpha,
            "frobenius": np.linalg.norm(solution.matrix - truth),
            "gap": solution.gap,
        }

    pairs = itertools.product(every_case(cases, seeds), methods)
    grid = ({"case": vars(case), "method": m} for case, m in pairs if _applies(m, case.problem))
    rows = collect(out, row, grid)
    groups = ["problem", "family", "trained_on"]
    errors = rows.pivot_table("frobenius", [*groups, "seed"], "method", sort=False)
    ratios = errors.drop(columns="lasso").div(errors["lasso"], axis=0).add_suffix("_over_lasso")
    by_case = errors.join(ratios).groupby(groups, sort=False)
    summary, spread = by_case.mean().reset_index(), by_case.std().reset_index()
    return Findings({"results": rows, "summary": summary, "standard_deviations": spread})


def held_out(
    out: Path,
    data_dir: str | None,
    files: Sequence[Mapping[str, Any]],
    splits: int = 1,
    methods: Sequence[str] = ("cv", "learned"),
    problems: Sequence[str] = ("precision", "covariance"),
) -> Findings:
    """On a random quarter of the rows: minus the log-likelihood, or the squared error, over p.

    The training rows alone choose the `top` columns and their units.
    """
    check_methods(methods, ("cv", *NAMES, "tuned", "hand_set", "hand_set_tuned"), needed="cv")
    hand_set = str(stored_untrained(out, PrecisionPenaltyNetwork()))

    def row(source: Mapping[str, Any], problem: str, split: int, alpha: str) -> Row:
        X = read_samples(data_file(source["file"], data_dir))
        training, test = _split(X, source.get("top"), split)
        estimator = _estimator(problem, alpha, hand_set).set_params(tol=_HELD_OUT_TOL[problem])
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fitted, seconds = timed(partial(estimator.fit, training))
        if problem == "precision":
            loss = -fitted.score(test)
        else:
            loss = np.sum((fitted.covariance_ - sample_covariance(test)) ** 2)
        p, tuning = training.shape[1], getattr(fitted, "tuning_", None)
        found = {"data": source["file"].split(".")[0], "p": p, "loss": loss / p, "gap": fitted.gap_}
        return found | {"seconds": seconds} | (tuning._asdict() if tuning else {})

    grid = (
        {"source": dict(source), "problem": kind, "split": split, "alpha": method}
        for kind, split, source, method in itertools.product(
            problems, range(splits), files, methods
        )
        if _applies(method, kind)
    )
    rows = collect(out, row, grid)
    return Findings({"results": rows, **_against_cv(rows)})


def check_methods(methods: Sequence[str], known: Sequence[str], needed: str) -> None:
    """Refuse a method that a study does not have, or a list without its yardstick."""
    if set(methods) - set(known) or needed not in methods:
        raise ValueError(
            f"methods is {list(methods)}. Choose {needed}, and any others of: {', '.join(known)}."
        )


def stored_untrained(out: Path, network: nn.Module) -> Path:
    """A weights file of the network at its hand-set values: the control."""
    path = out / f"{type(network).__name__}.safetensors"
    write_atomically(path, storage.Trained(network, str(network.kind), {}).to_bytes())
    return path


def described(case: Case, role: str) -> Row:
    """A case's columns. `trained_on` says whether the shipped network's mix has its family."""
    training = storage.load(storage.shipped_path(case.problem, role)).training
    families = [entry["family"] for entry in training["data"]["source"]["families"]]
    return {
        "problem": case.problem,
        "family": case.setting.split(" λ")[0],
        "trained_on": case.family in families,
        "seed": case.seed,
    }


def best_alpha(model: Model, S: ndarray, truth: ndarray, n: int) -> float:
    """Brent's search. Dense precision fits are slow and far from the best, so it skips them."""
    search = replace(model, tol=_SEARCH_TOL)

    def error(log_alpha: float) -> float:
        return float(np.linalg.norm(search.fit(S, np.exp(log_alpha))[0].matrix - truth))

    low, high = np.array(_RANGE) * np.diag(S).mean() / np.sqrt(n)
    bounds = np.log([_SKIP_DENSE * low if model.inverse else low, high])
    return float(np.exp(minimize_scalar(error, bounds=bounds, options={"xatol": _RESOLUTION}).x))


def _applies(method: str, problem: str) -> bool:
    return problem == "precision" or method not in _PRECISION_ONLY


def _shuffled(case: Case) -> tuple[ndarray, ndarray]:
    S, truth, _ = case.load()
    assert truth is not None
    shuffle = np.ix_(*[np.random.default_rng(case.seed).permutation(len(S))] * 2)
    return S[shuffle], truth[shuffle]


def _split(X: ndarray, top: int | None, seed: int) -> list[ndarray]:
    training, test = train_test_split(X, test_size=0.25, random_state=seed)
    mean, deviation = training.mean(0), training.std(0)
    kept = np.sort(np.argsort(-deviation, kind="stable")[:top])
    return [(rows - mean)[:, kept] / deviation[kept] for rows in (training, test)]


def _estimator(problem: str, method: str, hand_set: str) -> Any:
    if method == "cv":
        return GraphicalLassoCV() if problem == "precision" else SparseCovarianceCV()
    alpha = hand_set if method.startswith("hand_set") else method.replace("tuned", "learned")
    cls = GraphicalLasso if problem == "precision" else SparseCovariance
    return cls(alpha, tune=method.endswith("tuned"))


def _against_cv(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    groups = ["problem", "data", "p"]
    losses = rows.pivot_table("loss", [*groups, "split"], "alpha", sort=False)
    wins = losses.drop(columns="cv").lt(losses["cv"], axis=0).where(losses.notna())
    return {
        "summary": losses.groupby(groups).mean().reset_index(),
        "splits_won": wins.astype(float).groupby(groups).sum(min_count=1).reset_index(),
        "seconds": rows.pivot_table("seconds", groups, "alpha").reset_index(),
    }
