"""What chooses the edges: the rule that was asked for, or else the one that suits the table."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from lbo.analysis.edge_tests import why_untested
from lbo.analysis.estimator import RULE_OF, SECOND_PENALTY, has_tests, model_as_asked
from lbo.analysis.options import AnalysisOptions
from lbo.estimators.selection import chance_correlation
from lbo.estimators.tiled.model import quick_alpha
from lbo.files import Table
from lbo.inputs.moments import effective_rows
from lbo.inputs.tiled import SampleCovariance
from lbo.wording import as_flag

# The names of the two ways to an alpha that no estimator knows.
GIVEN, CHANCE_LEVEL = "user", "chance level"


class Rule(NamedTuple):
    """What the estimator gets as `alpha`, the `name` of what chose it, and a note on why."""

    alpha: float | str
    name: str
    note: str | None = None


def chosen_rule(options: AnalysisOptions, table: Table, weights: ndarray | None) -> Rule:
    """By default a precision's edges are tested, or chosen by the EBIC if they cannot be."""
    alpha = asked_alpha(options)
    if alpha is not None:
        return Rule(alpha, alpha if isinstance(alpha, str) else GIVEN)
    reason = why_untested(options, table.values, weights)
    if reason is None and options.reweighting is not None:
        reason = "--reweighting needs a penalty"
    if reason is None:
        return Rule("fdr", "fdr")
    untested = f"The edges were not tested, since {reason}."
    if options.sparse:
        rule = _large_table_rule(options, table, weights)
        return rule._replace(note=f"{untested} {rule.note}")
    return Rule("ebic", "ebic", untested)


def asked_alpha(options: AnalysisOptions) -> float | str | None:
    """The number or the rule that the options settle; None if that is for the table to decide."""
    alpha = _implied_rule(options) if options.alpha is None else options.alpha
    if alpha == "fdr" and not has_tests(options.model):
        raise ValueError(
            f"There are no tests for fdr with {model_as_asked(options)}. Use --alpha cv."
        )
    if alpha is not None:
        return alpha if isinstance(alpha, str) else float(alpha)
    if has_tests(options.model):
        return None
    if options.model in SECOND_PENALTY:
        return "ebic" if options.folds is None else "cv"
    return "ebic" if options.is_precomputed else "cv"


def may_fall_back(options: AnalysisOptions, rule: Rule) -> bool:
    """Whether the chance level replaces a fit that keeps no edge.

    With few samples for its variables the EBIC keeps none, however plain some are. But it stands
    if the user asked for it, and beside a second penalty: hidden factors may explain all.
    """
    is_default = options.alpha is None and options.gamma is None
    return rule.name == "ebic" and is_default and options.model not in SECOND_PENALTY


def chance_level_rule(rows: float, variances: ndarray) -> Rule:
    """The fallback from an empty EBIC, for variables of these variances as they are solved."""
    level = chance_correlation(rows, len(variances))
    note = f"The EBIC kept no edge, so alpha is {_described(level)}."
    return Rule(level * float(np.median(variances)), CHANCE_LEVEL, note)


def _implied_rule(options: AnalysisOptions) -> str | None:
    for name in filter(options.is_given, ("fdr", "gamma", "ordered", "tune")):
        if RULE_OF[name] == "learned" and options.model in SECOND_PENALTY:
            raise ValueError(
                f"{as_flag(name)} does not apply to {model_as_asked(options)}. Leave it out."
            )
        return RULE_OF[name]
    return None


def _large_table_rule(options: AnalysisOptions, table: Table, weights: ndarray | None) -> Rule:
    """The EBIC keeps hardly an edge above the chance level, and a search below would take hours."""
    X = table.values
    if not table.is_sparse and not (complete := ~np.isnan(X).any(1)).all():
        X, weights = X[complete], None if weights is None else weights[complete]
    if X.shape[0] < 2 or (table.is_sparse and np.isnan(X.data).any()):
        return Rule(1.0, CHANCE_LEVEL)  # The fit will refuse the table.
    S = SampleCovariance.of(X, options.standardize, weights=weights)
    level = chance_correlation(effective_rows(X.shape[0], weights), len(S))
    alpha, quick = level * float(np.median(S.diagonal())), quick_alpha(S)
    if alpha >= quick:
        note = f"Alpha is {_described(level)}."
    else:
        note = (
            f"Alpha is above {_described(level)}, since a smaller one would link so many pairs "
            "that the fit would be slow. --alpha NUMBER sets it."
        )
    return Rule(max(alpha, quick), CHANCE_LEVEL, note)


def _described(level: float) -> str:
    return (
        f"the correlation, {level:.2f}, that independent variables would exceed anywhere with a "
        "probability of 5%"
    )
