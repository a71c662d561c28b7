"""Prepare the table, fit it, write the outputs together, and say what happened."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from threadpoolctl import threadpool_limits

from lbo.cli import fit_large
from lbo.cli.fit_estimator import (
    estimator_for,
    idle_flags,
    input_method,
    penalty_choice,
    why_untested,
)
from lbo.cli.fit_outputs import Analysis, described, output_files
from lbo.cli.fit_table import node_groups, prepared
from lbo.cli.streams import print_warnings
from lbo.estimators import bootstrap
from lbo.estimators.inference.resampling import check_bootstrap
from lbo.estimators.selection import chance_correlation
from lbo.estimators.sparse_covariance import RESTS_ON_FLOOR
from lbo.files import Table
from lbo.files.writers import results
from lbo.inputs.cautions import Caution, value_cautions
from lbo.inputs.layout_cautions import layout_cautions
from lbo.inputs.moments import effective_rows
from lbo.report.fit import Fit
from lbo.wording import values_missing

_STANDARDISED = "Columns were standardised for the fit; matrices are in the data's own units."
_UNSTANDARDISED = "Columns were not standardised, so the penalty is in the data's own units."
_METHODS = {
    "polychoric": "Columns with a few levels were taken as ratings of something continuous, and "
    "have polychoric correlations. --covariance pearson takes their numbers as they are.",
    "compositional": "The log-ratios' sum of zero was allowed for, on the assumption that most "
    "parts are unrelated.",
}
# Up to this many variables, testing the edges of another rule adds about a second.
_ALSO_TESTED = 300


def run(options: Mapping[str, Any], table: Table) -> bool:
    """Carry out `lbo fit` on the table that was read. Returns whether the answer converged."""
    alpha, out = penalty_choice(options), destination(options)
    with threadpool_limits(most_threads(options)):
        table, weights = prepared(table, options)
        options = {**options, "sparse": fit_large.is_large(options, table)}
        if not options["sparse"]:
            table = replace(table, values=table.dense())
        analysis = _planned(options, alpha, table, weights)
        early = [caution.message for caution in analysis.cautions]
        print_warnings(early)
        _carry_out(options, analysis)
        fit = described(options, analysis)
    results.write_fit(out, output_files(fit, analysis))
    announce(fit, out, early)
    return analysis.estimator.converged_


def destination(options: Mapping[str, Any]) -> Path:
    """The folder for the results, once it is known to be fit for them."""
    source = Path(options["file"])
    out = Path(options["out"] or Path("outputs", "fit", source.name.split(".")[0] or "table"))
    results.check_destination(out, source, *options["more_files"], options["node_groups"])
    return out


def most_threads(options: Mapping[str, Any]) -> int | None:
    """None leaves the number to the libraries."""
    jobs = options["jobs"]
    if jobs == 0:
        raise ValueError("--jobs is 0. Pass a number of cores, or leave it out to use them all.")
    return jobs if jobs and jobs > 0 else None


def announce(fit: Fit, out: Path, warned: list[str]) -> None:
    """Say what happened, but for the warnings that were given already."""
    print(*fit.summary["notes"], sep="\n")
    print_warnings(message for message in fit.summary["warnings"] if message not in warned)
    print(fit.headline, fit.summary["promise"], fit.verdict, sep="\n")
    print(f"Report: {out / 'report.html'}")


def _planned(
    options: Mapping[str, Any], alpha: float | str | None, table: Table, weights: ndarray | None
) -> Analysis:
    """All that is settled before the fit: the rule, the estimator and the cautions."""
    X, notes = table.values, list(table.notes)
    notes.append(_STANDARDISED if options["standardize"] else _UNSTANDARDISED)
    rule = None
    if alpha is None and options["sparse"]:
        (alpha, note), rule = fit_large.chance_alpha(options, table, weights), "chance level"
        notes.append(note)
    elif alpha is None:
        reason = why_untested(options, X, weights)
        reason = reason or (options["reweighting"] and "--reweighting needs a penalty")
        alpha = "ebic" if reason else "fdr"
        notes += [f"The edges were not tested, since {reason}."] if reason else []
    method = input_method(options, alpha, X)
    if method in _METHODS and options["covariance"] is None:
        notes.append(_METHODS[method])
    estimator: Any = estimator_for({**options, "covariance": method}, alpha)
    if options["bootstrap"] is not None:
        check_bootstrap(estimator, options["bootstrap"])
    analysis = Analysis(table, weights, rule or alpha, estimator, notes)
    if options["node_groups"] is not None:
        analysis.groups, note = node_groups(options["node_groups"], table.names)
        notes.append(note)
    if options["sparse"]:
        analysis.cautions = fit_large.cautions(options, table, estimator.estimates)
    elif options["input"] != "covariance":
        analysis.cautions = _cautions(options, table, method or "pearson", estimator.estimates)
    analysis.cautions += map(Caution, idle_flags(options, estimator))
    return analysis


def _cautions(
    options: Mapping[str, Any], table: Table, method: str, estimates: str
) -> list[Caution]:
    absent = np.isnan(table.values)
    if absent.any() and options["missing"] == "error":
        return []  # The fit will refuse the table.
    layout = layout_cautions(table.values, table.names, table.labels)
    if len(table.names) == 1 and layout and layout[0].doubt:
        raise ValueError(layout[0].message)
    X = table.values[~absent.any(1) if options["missing"] == "drop" else ~absent.all(1)]
    return layout + (value_cautions(X, table.names, method, estimates) if len(X) > 1 else [])


def _carry_out(options: Mapping[str, Any], analysis: Analysis) -> None:
    table, weights, began = analysis.table, analysis.weights, time.perf_counter()
    frame = fit_large.frame_of(table)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        estimator = analysis.estimator.fit(frame, sample_weight=weights)
        estimator.names_ = table.names
        analysis.curve = getattr(estimator, "cv_results_", None)
        by_default = options["alpha"] is None and options["gamma"] is None
        by_default = by_default and options["model"] != "latent"  # Its factors may explain all.
        if by_default and analysis.rule == "ebic" and estimator.edges_.empty:
            caught[:] = [w for w in caught if "keeps no edge" not in str(w.message)]
            estimator = _at_chance_level(options, analysis, frame)
        analysis.seconds = time.perf_counter() - began
        if options["bootstrap"] is not None:
            settings: dict[str, Any] = {"sample_weight": weights, "n_jobs": options["jobs"] or -1}
            stability = bootstrap(estimator, frame, options["bootstrap"], **settings)
            analysis.stability = replace(stability, names=table.names)
    analysis.warnings = [str(warning.message) for warning in caught]
    analysis.warnings += [RESTS_ON_FLOOR] if getattr(estimator, "rests_on_floor_", False) else []
    analysis.inference = getattr(estimator, "inference_", None) or _tests(options, analysis, frame)
    analysis.notes += row_notes(analysis, options["missing"])


def _at_chance_level(options: Mapping[str, Any], analysis: Analysis, frame: pd.DataFrame) -> Any:
    """With few samples for its variables the EBIC keeps no edge, however plain some are."""
    empty = analysis.estimator
    variance = float(np.median(np.diag(empty.covariance_) / empty.scale_**2))
    rows = effective_rows(empty.n_samples_, analysis.weights)
    level = chance_correlation(rows, len(empty.names_))
    analysis.notes.append(
        f"The EBIC kept no edge, so alpha is the correlation, {level:.2f}, that independent "
        "variables would exceed anywhere with a probability of 5%."
    )
    method = None if options["input"] == "covariance" else empty.covariance
    estimator: Any = estimator_for(
        {**options, "covariance": method, "folds": None}, level * variance
    )
    if np.ndim(empty.penalty_) and not options["reweighting"]:
        estimator.set_params(weights=empty.penalty_ / empty.alpha_)  # Pairs of fewer rows.
    estimator.fit(frame, sample_weight=analysis.weights)
    analysis.rule, analysis.estimator = "chance level", estimator
    if estimator.edges_.empty:
        warnings.warn(
            "The network is empty: no correlation is beyond chance. Weaker links need more rows, "
            "or fewer variables (--top K); --alpha cv keeps edges without a promise.",
            stacklevel=1,
        )
    return estimator


def _tests(options: Mapping[str, Any], analysis: Analysis, frame: pd.DataFrame) -> Any:
    """Tests beside another rule's edges, where they are cheap and nothing speaks against them."""
    X = analysis.table.values
    if options["sparse"] or X.shape[1] > _ALSO_TESTED or why_untested(options, X, analysis.weights):
        return None
    kept = ("model", "input", "n", "missing", "standardize", "device")
    plain = dict.fromkeys(options) | {flag: options[flag] for flag in kept}
    tester: Any = estimator_for(plain | {"covariance": input_method(options, "fdr", X)}, "fdr")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        inference = tester.fit(frame, sample_weight=analysis.weights).inference_
    doubted = inference.doubts or any(caution.doubt for caution in analysis.cautions)
    return None if doubted else inference


def row_notes(analysis: Analysis, policy: str) -> list[str]:
    """What missing values and weights did to the number of rows."""
    values, notes = analysis.table.values, []
    count = 0 if analysis.table.is_sparse else int(np.isnan(values).sum())
    if count:
        dropped = f"dropped {np.isnan(values).any(1).sum()} rows"
        shared = "each pair of columns uses the rows that have both"
        notes.append(f"{values_missing(count)}: {dropped if policy == 'drop' else shared}.")
    if analysis.weights is not None:
        rows = effective_rows(values.shape[0], analysis.weights)
        notes.append(f"With their weights, the {values.shape[0]} rows count as {rows:.0f}.")
    return notes
