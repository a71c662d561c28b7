"""All that an analysis knows of the tests of edges: where they apply, and what they promise."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy import sparse

from lbo.analysis.estimator import estimator_for, has_tests
from lbo.analysis.options import AnalysisOptions
from lbo.estimators import EdgeInference
from lbo.estimators.inference.discovery import natural_covariance, too_few_rows
from lbo.estimators.inference.errors import METHODS
from lbo.files import Table
from lbo.inputs.moments import effective_rows, pair_counts
from lbo.wording import counted

# Beyond this many variables, testing every pair takes minutes and gigabytes.
_MOST_TESTED = 5000
# Up to this many variables, testing the edges of another rule adds about a second.
_ALSO_TESTED = 300
# A note explains the figures if more than this share of the edges would puzzle a reader.
_NOTABLE_SHARE = 0.1
# Below this p-value, a 95% interval is expected to leave zero out.
_PLAINLY = 0.01


def tests_need_sparse_path(options: AnalysisOptions, table: Table) -> bool:
    """Whether a fit with no rule is of so many variables that only the sparse path tests them."""
    needs_dense = ("alpha", "gamma", "ordered", "tune", "reweighting", "covariance", "device")
    if len(table.names) <= _MOST_TESTED or not has_tests(options.model) or options.log_ratios:
        return False
    is_complete = options.missing == "drop" or not np.isnan(table.values.sum())
    return is_complete and not any(map(options.is_given, needs_dense))


def why_untested(options: AnalysisOptions, X: ndarray, weights: ndarray | None) -> str | None:
    """What keeps the edges of this table from being tested, if anything."""
    p = X.shape[1]
    if not has_tests(options.model):
        return f"the {options.model} model has no tests"
    if options.covariance not in (None, *METHODS):
        return f"the sampling error of the {options.covariance} covariance is not known"
    if p > _MOST_TESTED and not options.sparse:
        return f"testing all pairs of over {_MOST_TESTED} variables is slow (--alpha fdr does it)"
    if options.is_precomputed:
        return "--n is not given" if options.n is None else too_few_rows(options.n, p)
    if sparse.issparse(X) or options.missing == "error":
        return too_few_rows(effective_rows(X.shape[0], weights), p, X.shape[0])
    if options.missing == "pairwise" and not options.sparse:
        return too_few_rows(float(np.median(pair_counts(X, weights))), p, len(X))
    complete = ~np.isnan(X).any(1)
    used = None if weights is None or not complete.any() else weights[complete]
    return too_few_rows(effective_rows(int(complete.sum()), used), p, len(X))


def input_method(options: AnalysisOptions, X: ndarray, is_tested: bool) -> str | None:
    """The input covariance that was asked for, or that the table or the tests call for."""
    if options.covariance is not None or options.is_precomputed:
        return options.covariance
    if options.log_ratios:
        return "compositional"
    return natural_covariance(X) if is_tested and not options.sparse else None


def tests_beside(options: AnalysisOptions, X: Any, weights: ndarray | None) -> EdgeInference | None:
    """Tests beside another rule's edges, where they are cheap and nothing speaks against them."""
    if options.sparse or X.shape[1] > _ALSO_TESTED or why_untested(options, np.asarray(X), weights):
        return None
    plain = AnalysisOptions(
        input=options.input,
        n=options.n,
        missing=options.missing,
        covariance=input_method(options, np.asarray(X), is_tested=True),
        standardize=options.standardize,
        device=options.device,
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        inference = estimator_for(plain, "fdr").fit(X, sample_weight=weights).inference_
    return None if inference.doubts else inference


def estimate_notes(edges: pd.DataFrame) -> list[str]:
    """Why the refit of tested edges differs from their estimates, and their tests from both."""
    notes, share = [], _NOTABLE_SHARE * len(edges)
    weight, low, high, p_value = (edges[k].to_numpy() for k in ("weight", "low", "high", "p_value"))
    outside = np.sum((weight < low) | (weight > high))
    if outside > share:
        notes.append(
            f"For {outside} of {counted(len(edges), 'edge')}, the fitted matrix's `weight` lies "
            "outside the interval. That matrix allows only for the edges that passed, and counts "
            "wild rows in full. Quote `debiased`, the partial correlation that the interval is for."
        )
    is_vague = (low < 0) & (high > 0) & (p_value < _PLAINLY)
    if is_vague.sum() > share:
        notes.append(
            f"For {is_vague.sum()} of {counted(len(edges), 'edge')}, the link is plain but its "
            "interval includes zero. The interval also allows for neighbours that the test can do "
            "without, such as a hub's other leaves and links too weak to find."
        )
    return notes


def interval_notes(inference: EdgeInference) -> list[str]:
    """What the intervals cannot be trusted for, beside tests that can be."""
    doubts = () if inference.doubts else inference.interval_doubts
    return [f"The intervals' level of 95% is not assured: {doubt}." for doubt in doubts]


def tested_promise(estimator: Any, doubts: Sequence[str]) -> str:
    """What edges that the tests chose can be trusted for."""
    rate = f"{100 * estimator.fdr:g}%"
    if doubts:
        return f"The false discovery rate of {rate} is not assured: {'; '.join(doubts)}."
    gaussian = estimator.covariance == "precomputed"
    condition = ", if the samples were independent and about Gaussian" if gaussian else ""
    return (
        f"On average at most {rate} of such edges are false{condition}. A pair without an edge "
        "may still have a weak link."
    )
