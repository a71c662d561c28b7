"""What to do to a table before its covariance means anything: returns, logarithms, decay."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from lbo.inputs.arrays import unwrapped
from lbo.wording import listed

# Half a read stands in for a count of zero, whose logarithm is not finite.
_PSEUDOCOUNT = 0.5


def transform(X: Any, name: str, names: Sequence[str] | None = None) -> Any:
    """A table after one of `lbo fit`'s transforms.

    Parameters
    ----------
    X : array or DataFrame of shape (n, p)
        NaN stays NaN, and a masked value becomes NaN.
    name : {"returns", "log-returns", "difference", "log1p", "clr"}
        The first three compare each row with the one before, and leave n − 1 rows. "clr" is the
        logarithm less its mean in the row. If there are zeros, it first adds half a count to
        every value, or half the least value that is not zero.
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


def _centred_log_ratio(X: ndarray, names: Sequence[str]) -> ndarray:
    _refuse(~(X >= 0), names, "A log-ratio needs every value, and none below zero", None)
    if (empty := np.flatnonzero(~X.any(1))).size:
        rows = listed([str(row + 1) for row in empty], 8)
        raise ValueError(f"These samples are all zero, and so have no ratios: {rows}. Remove them.")
    if not X.all():
        X = X + (_PSEUDOCOUNT if are_counts(X) else X[X > 0].min() / 2)
    logs = np.log(X)
    return logs - logs.mean(1, keepdims=True)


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
