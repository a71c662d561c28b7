"""What an analysis of groups or windows adds: the tests of their differences, where they apply."""

import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from lbo.analysis.cautions import Adviser
from lbo.analysis.edge_tests import why_untested
from lbo.analysis.options import AnalysisOptions
from lbo.analysis.result import Analysis
from lbo.estimators import compare_networks
from lbo.estimators.grouping import labelled
from lbo.estimators.inference.errors import METHODS

# From this ratio of the groups' rows on, a given penalty shrinks them visibly unlike.
_UNEQUAL = 1.5


def check_rate(options: AnalysisOptions) -> None:
    """Refuse, before the fit, an --fdr that no test of the differences could use."""
    if options.fdr is None:
        return
    if not 0 < options.fdr < 1:
        raise ValueError(f"--fdr is {options.fdr:g}, but it must lie between 0 and 1. Try 0.1.")
    if options.covariance not in (None, *METHODS):
        raise ValueError(
            f"--fdr does not apply to the {options.covariance} covariance, whose sampling error "
            "is not known. Leave one of the two out."
        )


def with_comparison(
    analysis: Analysis,
    options: AnalysisOptions,
    table: pd.DataFrame,
    groups: Any,
    adviser: Adviser,
) -> Analysis:
    """The analysis of a joint fit, with the tests or a note on why there are none."""
    notes = [*analysis.notes, *_size_notes(analysis.estimator)]
    if options.fdr is None and (reason := _why_uncompared(options, table, groups)):
        return replace(
            analysis, notes=[*notes, f"The differences were not tested, since {reason}."]
        )
    settings: dict[str, Any] = {} if options.fdr is None else {"fdr": options.fdr}
    method = options.covariance or ("compositional" if options.log_ratios else None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        comparison = compare_networks(
            table, groups, covariance=method, missing=options.missing, **settings
        )
    for record in caught:
        assert isinstance(record.message, Warning)
        adviser.tell(record.message)
    if comparison.covariance_method != analysis.estimator.covariance_method_:
        notes.append(
            f"The differences were tested on the {comparison.covariance_method} covariance."
        )
    return replace(analysis, notes=notes, warnings=adviser.messages, comparison=comparison)


def _why_uncompared(options: AnalysisOptions, table: pd.DataFrame, groups: Any) -> str | None:
    labels, codes = labelled(groups, len(table))
    if len(labels) < 2 or table.shape[1] < 2:
        return "a comparison takes two groups and two variables"
    if options.covariance not in (None, *METHODS):
        return f"the sampling error of the {options.covariance} covariance is not known"
    alone = replace(options, model="precision")
    for k, label in enumerate(labels):
        if reason := why_untested(alone, table.to_numpy()[codes == k], None):
            return f"in the group {label} {reason}"
    return None


def _size_notes(joint: Any) -> list[str]:
    sizes = joint.n_samples_
    if joint.balanced_ or joint.kind_ == "fused" or sizes.max() < _UNEQUAL * sizes.min():
        return []
    return ["A penalty that is given shrinks the small groups most. --balanced shrinks all alike."]
