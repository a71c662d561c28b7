"""The rows of each fold of a cross-validation."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy import ndarray
from sklearn.model_selection import PredefinedSplit, check_cv

from lbo.estimators.samples import Samples


def splits(cv: Any, samples: Samples, y: Any, groups: Any) -> list[tuple[ndarray, ndarray]]:
    """The training and the test rows of each fold. By default five folds, or one for each row."""
    X = samples.rows("Cross-validation")
    splitter = check_cv(min(5, len(X)) if cv is None else cv)
    rows = list(splitter.split(X, y, **({} if groups is None else {"groups": groups})))
    if isinstance(cv, Iterable | PredefinedSplit):
        kept = np.ones(len(X), bool) if samples.kept is None else samples.kept
        rows = [(_among(kept, training), _among(kept, test)) for training, test in rows]
        rows = [(training, test) for training, test in rows if len(test)]
    if not rows or min(len(training) for training, _ in rows) < 2:
        raise ValueError(
            f"Cross-validation needs two training rows in each fold, and n_samples={len(X)}. "
            "Set alpha to a number, or use another splitter."
        )
    return rows


def _among(kept: ndarray, rows: Any) -> ndarray:
    """Given splits number the rows of the whole table, some of which may have been dropped."""
    try:
        given = np.arange(len(kept))[np.asarray(rows)] if len(rows) else np.zeros(0, int)
    except IndexError as error:
        raise ValueError(f"cv does not fit the table's {len(kept)} rows: {error}.") from None
    return (np.cumsum(kept) - 1)[given[kept[given]]]
