"""Choosing alpha: cross-validation, the extended BIC, and StARS."""

from lbo.estimators.selection.advice import chance_correlation
from lbo.estimators.selection.folds import splits
from lbo.estimators.selection.selector import CRITERIA, Selector

__all__ = ["CRITERIA", "Selector", "chance_correlation", "splits"]
