"""`analyse`: choose a rule, caution, fit, fall back if need be, and test."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy import sparse
from sklearn.utils import check_array

from lbo.analysis.cautions import Adviser, table_cautions, unfit_flags
from lbo.analysis.edge_tests import (
    estimate_notes,
    input_method,
    interval_notes,
    tests_beside,
    tests_need_sparse_path,
)
from lbo.analysis.estimator import estimator_for, idle_options
from lbo.analysis.group_tests import check_rate, with_comparison
from lbo.analysis.options import OTHER_MODELS, AnalysisOptions
from lbo.analysis.result import Analysis
from lbo.analysis.rules import Rule, chance_level_rule, chosen_rule, may_fall_back
from lbo.estimators import EmptyNetworkWarning, Stability, bootstrap, grouping
from lbo.estimators.inference.discovery import cautions_known
from lbo.estimators.inference.resampling import check_bootstrap
from lbo.estimators.samples import column_names
from lbo.estimators.selection.advice import FEWER_VARIABLES
from lbo.estimators.sparse_covariance import RESTS_ON_FLOOR
from lbo.estimators.tiled.estimator import needs_tiles
from lbo.files import Table
from lbo.inputs.arrays import unwrapped
from lbo.inputs.covariances import row_weights
from lbo.inputs.moments import effective_rows
from lbo.wording import counted, values_missing, warn

_METHODS = {
    "polychoric": "Columns with a few levels were taken as ratings of something continuous, and "
    "have polychoric correlations. --covariance pearson takes their numbers as they are.",
    "compositional": "The log-ratios' sum of zero was allowed for, on the assumption that most "
    "parts are unrelated.",
}


def analyse(
    X: Any,
    options: AnalysisOptions | None = None,
    *,
    groups: Any = None,
    sample_weight: Any = None,
    on_warning: Callable[[Warning], object] = warn,
) -> Analysis:
    """Estimate a network as `lbo fit` does, and say what its edges can be trusted for.

    Unlike an estimator, it chooses the rule, the input covariance and the dense or the sparse
    path to suit the table, and warns of traits of the table that would mislead.

    Parameters
    ----------
    X : DataFrame, array, sparse matrix or lbo.files.Table
        A row for each sample and a column for each variable.
    options : AnalysisOptions, optional
    groups : array of shape (n,), optional
        Each row's group, for a network in each. With `options.windows`, its window's name.
    sample_weight : array of shape (n,), optional
        The rows' relative weights.
    on_warning : callable
        Gets each warning once, and those about the table before the fit begins. By default they
        are Python's warnings.

    Returns
    -------
    Analysis
    """
    options, table = options or AnalysisOptions(), _as_table(X)
    if options.model in OTHER_MODELS:
        raise ValueError(
            f"That model gives no single network. Use lbo.{OTHER_MODELS[options.model]}."
        )
    weights = row_weights(sample_weight, table.values.shape[0])
    if groups is not None or options.windows is not None:
        options.check_for_groups()
        check_rate(options)
        if sample_weight is not None:
            raise ValueError("sample_weight does not apply to groups. Leave it out.")
        groups = _groups(groups, options.windows, table.values.shape[0])
        kind = options.kind or ("group" if options.windows is None else "fused")
        options = replace(options, model="joint", kind=kind)
    with options.thread_limit():
        options = replace(options, sparse=_takes_sparse_path(options, table))
        if not options.sparse:
            table = replace(table, values=table.dense())
        data, adviser = _Data(table, weights, groups), Adviser(on_warning)
        if groups is None:
            return _analysed(options, data, adviser)
        # With groups, the rate is that of the differences, and no rule for the edges.
        joint = _analysed(replace(options, fdr=None), data, adviser)
        return with_comparison(joint, options, data.frame, groups, adviser)


@dataclass(frozen=True)
class _Data:
    """The table, with its rows' weights or their groups."""

    table: Table
    weights: ndarray | None
    groups: Any

    @cached_property
    def frame(self) -> Any:
        """The table as an estimator takes it. A sparse one has no names."""
        if self.table.is_sparse:
            return self.table.values
        return pd.DataFrame(self.table.values, columns=self.table.names, copy=False)

    def fit(self, estimator: Any) -> None:
        if self.groups is None:
            estimator.fit(self.frame, sample_weight=self.weights)
        else:
            estimator.fit(self.frame, self.groups)
        estimator.names_ = self.table.names


def _analysed(options: AnalysisOptions, data: _Data, adviser: Adviser) -> Analysis:
    table, rule = data.table, chosen_rule(options, data.table, data.weights)
    method = input_method(options, table.values, is_tested=rule.name == "fdr")
    notes = [*table.notes, _scale_note(options), rule.note]
    if method in _METHODS and options.covariance is None:
        notes.append(_METHODS[method])
    settled = replace(options, covariance=method)
    estimator = estimator_for(settled, rule.alpha)
    if options.bootstrap is not None:
        check_bootstrap(estimator, options.bootstrap)
    adviser.unfit = unfit_flags(settled, rule.name, data.weights is not None)
    cautions = table_cautions(settled, table, data.groups, estimator.estimates, rule.name == "fdr")
    for warning in (*cautions, *map(UserWarning, idle_options(options, estimator))):
        adviser.tell(warning)

    began = time.perf_counter()
    has_same_rows = data.weights is None and not options.sparse
    with (
        cautions_known(cautions if has_same_rows else None),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        data.fit(estimator)
        curve = getattr(estimator, "cv_results_", None)
        if may_fall_back(options, rule) and estimator.edges_.empty:
            caught[:] = [w for w in caught if not issubclass(w.category, EmptyNetworkWarning)]
            estimator, rule = _at_chance_level(settled, data, estimator)
            notes.append(rule.note)
        seconds = time.perf_counter() - began
        stability = _resampled(options, data, estimator)
        if getattr(estimator, "rests_on_floor_", False):
            warn(RESTS_ON_FLOOR)
    for record in caught:
        assert isinstance(record.message, Warning)
        adviser.tell(record.message)

    doubts = [caution.doubt for caution in cautions if caution.doubt]
    inference = getattr(estimator, "inference_", None)
    if inference is not None:
        doubts += inference.doubts
        notes += estimate_notes(estimator.edges_)
    elif not doubts:
        inference = tests_beside(options, data.frame, data.weights)
    if inference is not None:
        notes += interval_notes(inference)
    return Analysis(
        estimator=estimator,
        rule=rule.name,
        notes=[note for note in (*notes, *_row_notes(data, options.missing)) if note],
        warnings=adviser.messages,
        doubts=list(dict.fromkeys(doubts)),
        curve=curve,
        inference=inference,
        stability=stability,
        seconds=seconds,
    )


def _at_chance_level(options: AnalysisOptions, data: _Data, empty: Any) -> tuple[Any, Rule]:
    """The fit that replaces an empty one of the EBIC."""
    rows = effective_rows(empty.n_samples_, data.weights)
    diagonal = empty.solution_.matrix.diagonal()  # With no edge, that is the whole matrix.
    rule = chance_level_rule(rows, 1 / diagonal if empty.estimates == "precision" else diagonal)
    estimator = estimator_for(replace(options, folds=None), rule.alpha)
    if np.ndim(empty.penalty_) and not options.reweighting:
        estimator.set_params(weights=empty.penalty_ / empty.alpha_)  # Pairs of fewer rows.
    data.fit(estimator)
    if estimator.edges_.empty:
        finding = (
            "The network is empty: no correlation is beyond chance. Weaker links need more rows, "
            "and --alpha cv keeps edges without a promise."
        )
        warn(EmptyNetworkWarning(finding, FEWER_VARIABLES))
    return estimator, rule


def _resampled(options: AnalysisOptions, data: _Data, estimator: Any) -> Stability | None:
    if options.bootstrap is None:
        return None
    settings: dict[str, Any] = {"sample_weight": data.weights, "n_jobs": options.jobs or -1}
    stability = bootstrap(estimator, data.frame, options.bootstrap, **settings)
    return replace(stability, names=data.table.names)


def _as_table(X: Any) -> Table:
    if isinstance(X, Table):
        return X
    values = check_array(unwrapped(X), "csr", dtype=np.float64, ensure_all_finite="allow-nan")
    values = sparse.csr_array(values) if sparse.issparse(values) else values
    return Table(values, column_names(X, values.shape[1]), [])


def _groups(groups: Any, windows: int | None, rows: int) -> Any:
    """Each row's group. Windows are in the order of the rows, whatever their names."""
    if windows is None:
        return groups
    numbers, codes = grouping.windowed(windows, rows)
    if groups is None:
        return codes
    places, names = pd.factorize(np.asarray(groups))
    if not np.array_equal(places, codes):
        raise ValueError(
            f"groups does not name {len(numbers)} windows of equal length. Leave it out."
        )
    return pd.Categorical.from_codes(codes, pd.Index(names))


def _takes_sparse_path(options: AnalysisOptions, table: Table) -> bool:
    possible = options.model in ("precision", "covariance") and not options.is_precomputed
    if options.sparse and not possible:
        raise ValueError(
            "--sparse takes a table of samples, and --model precision or covariance. Leave it out."
        )
    if options.sparse or not possible:
        return options.sparse
    return needs_tiles(table.values.shape, table.is_sparse) or tests_need_sparse_path(
        options, table
    )


def _scale_note(options: AnalysisOptions) -> str:
    is_joint = options.model == "joint"
    if options.standardize:
        subject = "Each group was" if is_joint else "Columns were"
        return f"{subject} standardised for the fit; matrices are in the data's own units."
    subject = "penalties are" if is_joint else "penalty is"
    return f"Columns were not standardised, so the {subject} in the data's own units."


def _row_notes(data: _Data, policy: str) -> list[str]:
    """What missing values and weights did to the number of rows."""
    values, notes = data.table.values, []
    count = 0 if data.table.is_sparse else int(np.isnan(values).sum())
    if count:
        dropped = f"dropped {counted(np.isnan(values).any(1).sum(), 'row')}"
        shared = "each pair of columns uses the rows that have both"
        notes.append(f"{values_missing(count)}: {dropped if policy == 'drop' else shared}.")
    if data.weights is not None:
        rows = effective_rows(values.shape[0], data.weights)
        notes.append(f"With their weights, the {values.shape[0]} rows count as {rows:.0f}.")
    return notes
