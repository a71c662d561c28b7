"""What to do to a table before its covariance means anything: returns, logarithms, decay."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy import ndarray

from lbo.inputs.arrays import unwrapped
from lbo.inputs.compositions import MOST_OTHERS, constant_sum_columns, log_ratio_columns
from lbo.wording import exclude_flags, listed, warn

# Half a read stands in for a count of zero, whose logarithm is not finite.
_PSEUDOCOUNT = 0.5
# Reads rise with their sample's depth. Whole numbers whose logarithm varies by less than this
# share of the depth's, in so many rows, are something else.
_STEADY, _ROWS_TO_SHOW_DEPTH = 0.5, 20


def transform(X: Any, name: str, names: Sequence[str] | None = None) -> Any:
    """A table after one of `lbo fit`'s transforms.

    Parameters
    ----------
    X : array or DataFrame of shape (n, p)
        NaN stays NaN, and a masked value becomes NaN.
    name : {"returns", "log-returns", "difference", "log1p", "clr"}
        The first three compare each row with the one before, and leave n − 1 rows. "clr" is the
        logarithm less its mean in the row. If there are zeros, it first adds half a count to
        every value, or half the least value that is not zero. A few other columns beside counts
        or shares, such as a pH, stay as they are, and a warning names them.
    names : sequence of str, optional
        The columns' names for an error, if X has none.

    Returns
    -------
    array, or DataFrame if X is one
    """
    if name not in TRANSFORMS:
        raise ValueError(f"Unknown transform {name!r}. Choose from: {', '.join(TRANSFORMS)}.")
    values = np.asarray(unwrapped(X), np.float64)
    if values.ndim != 2:
        raise ValueError(f"X must be a table, but its shape is {values.shape}.")
    if names is None:
        names = [str(label) for label in getattr(X, "columns", range(values.shape[1]))]
    result = TRANSFORMS[name](values, names)
    if hasattr(X, "iloc"):
        return type(X)(result, X.index[len(X) - len(result) :], X.columns)
    return result


def decay_weights(n: int, half_life: float) -> ndarray:
    """A `sample_weight` for n rows in time order: 1 for the last, halving every `half_life`.

    Parameters
    ----------
    n : int
        The number of rows.
    half_life : float
        In rows, above zero.

    Returns
    -------
    array of shape (n,)
    """
    if not half_life > 0:
        raise ValueError(f"The half-life is {half_life}, but it is a number of rows above zero.")
    return 0.5 ** (np.arange(n)[::-1] / half_life)


def are_counts(X: ndarray) -> bool:
    """Whether every value that is present is a whole number, and none is negative."""
    values = X[~np.isnan(X)]
    return bool((values >= 0).all() and (values % 1 == 0).all())


def _returns(X: ndarray, names: Sequence[str]) -> ndarray:
    _refuse(X <= 0, names, "Returns need prices above zero", "difference")
    return X[1:] / X[:-1] - 1


def _log1p(X: ndarray, names: Sequence[str]) -> ndarray:
    _refuse(X <= -1, names, "log1p needs values above −1", None)
    return np.log1p(X)


def centred_parts(X: ndarray, parts: ndarray, names: Sequence[str]) -> ndarray:
    """The table with these columns less their mean in the row.

    A fit knows the parts from any other columns by their sum of zero, so that must show.
    """
    centred = X.copy()
    centred[:, parts] -= X[:, parts].sum(1, keepdims=True) / max(parts.sum(), 1)
    if not (parts.all() or np.array_equal(log_ratio_columns(centred), parts)):
        others = list(compress(names, ~parts))
        raise ValueError(
            f"These are no counts or shares: {listed(others)}. The table has too few parts or "
            f"rows to keep them apart from the log-ratios. Pass {' '.join(exclude_flags(others))}."
        )
    return centred


def _amount_columns(X: ndarray) -> ndarray:
    """A mask of the parts of a whole, without the likes of a pH or a temperature beside them.

    They are the columns that have a constant sum, or else the counts if all but a few are counts.
    """
    if (shares := constant_sum_columns(X)).any():
        return shares
    counts = np.array([are_counts(column) for column in X.T])
    if len(X) >= _ROWS_TO_SHOW_DEPTH:
        reads = np.nan_to_num(X[:, counts])
        is_steady = np.log1p(reads).std(0) < _STEADY * np.log1p(reads.sum(1)).std()
        counts[counts] = ~(is_steady & reads.all(0))
    are_few = np.sum(~counts) <= min(MOST_OTHERS, (len(counts) - 1) // 2)
    return counts if are_few else np.ones(len(counts), bool)


def _centred_log_ratio(X: ndarray, names: Sequence[str]) -> ndarray:
    parts, logs = _amount_columns(X), X.copy()
    _refuse(~(X >= 0) & parts, names, "A log-ratio needs every value, and none below zero", None)
    amounts = X[:, parts]
    if (empty := np.flatnonzero(~amounts.any(1))).size:
        rows = listed([str(row + 1) for row in empty], 8)
        raise ValueError(f"These samples are all zero, and so have no ratios: {rows}. Remove them.")
    if not amounts.all():
        amounts += _PSEUDOCOUNT if are_counts(amounts) else amounts[amounts > 0].min() / 2
    logs[:, parts] = np.log(amounts)
    ratios = centred_parts(logs, parts, names)
    if not parts.all():
        others = listed(list(compress(names, ~parts)), 8)
        warn(f"These are no counts or shares, so they stay out of the log-ratios: {others}.")
    return ratios


def _refuse(wrong: ndarray, names: Sequence[str], need: str, instead: str | None) -> None:
    if wrong.any():
        columns = listed([names[j] for j in np.flatnonzero(wrong.any(0)).tolist()], 8)
        other = f"use --transform {instead}" if instead else "leave --transform out"
        raise ValueError(f"{need}, unlike {columns}. Set those aside (--exclude), or {other}.")


TRANSFORMS: dict[str, Callable[[ndarray, Sequence[str]], ndarray]] = {
    "returns": _returns,
    "log-returns": lambda X, names: np.log1p(_returns(X, names)),
    "difference": lambda X, names: np.diff(X, axis=0),
    "log1p": _log1p,
    "clr": _centred_log_ratio,
}
