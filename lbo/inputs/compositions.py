"""Tables that show only the ratios of some amounts: their parts, and the amounts' covariance."""

from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray
from scipy.linalg import eigh

from lbo.inputs.collinear import shows_collinearity
from lbo.inputs.moments import deviations, pearson, ratio, standardised

FEWEST_PARTS = 4
# A sum is constant if it varies by less than this share of what unrelated columns would give.
# Rounding to one decimal leaves about 0.04.
_ROUNDING = 0.05
# So many other columns can be told from the parts, in about so many of the rows.
MOST_OTHERS, _ROWS_TO_SEARCH = 20, 150
# From this many columns on, that search is quicker than their eigenvalues.
_MOST_DECOMPOSED = 200
# A weighted sum stands out if every other one varies so many times as much. Among few columns,
# weights of one sign are no rare thing, and the sum must stand out further.
_STANDS_OUT, _STANDS_OUT_AMONG_FEW, _FEW = 2.0, 10.0, 8
# Columns were rescaled if their plain sum varies so many times as much as the best weighted one.
_RESCALED = 3.0
# A part that varies far less than the others would otherwise get a negative variance.
_LEAST_VARIANCE_SHARE = 0.1
# Each pass of the median polish about halves what is left to correct.
_POLISHES = 10


def constant_sum_columns(X: ndarray) -> ndarray:
    """A mask of the columns that have one sum in every row: all, all but a few, or none."""
    whole = ~np.isnan(X).any(0)
    if whole.sum() < FEWEST_PARTS or _is_far_from_singular(X[:, whole]):
        return np.zeros(X.shape[1], bool)
    if whole.sum() > FEWEST_PARTS:
        whole[whole] = ~_terms_of_the_sum(X[:: max(len(X) // _ROWS_TO_SEARCH, 1), whole])
    is_constant = whole.sum() >= FEWEST_PARTS and _sums_to_zero(X[:, whole] - X[:, whole].mean(0))
    return whole & is_constant


def log_ratio_columns(X: ndarray) -> ndarray:
    """A mask of the columns that sum to zero in every row, as centred log-ratios do."""
    if not (X < 0).any():
        return np.zeros(X.shape[1], bool)
    parts = constant_sum_columns(X)
    return parts & (parts.any() and _sums_to_zero(X[:, parts]))


def steadiest_sum(X: ndarray) -> ndarray | None:
    """Positive weights with which all the columns' sum varies far less than any other, if any.

    Log-ratios keep such a sum when they are rescaled, or when a few of them are left out.
    """
    n, p = X.shape
    if p < FEWEST_PARTS or not shows_collinearity(n, p) or np.isnan(X).any():
        return None
    Z = standardised(X)
    if Z.sum(1).var() > p / _STANDS_OUT:
        return None
    (least, next_least), vectors = eigh(Z.T @ Z / n, subset_by_index=(0, 1))
    weights = vectors[:, 0] * np.sign(vectors[:, 0].sum())
    margin = _STANDS_OUT_AMONG_FEW if p < _FEW else _STANDS_OUT
    stands_out = next_least > margin * max(least, 1e-9) and (weights > 0).all()
    return ratio(weights, deviations(X)) if stands_out else None


def zero_shares(ratios: ndarray) -> ndarray:
    """For each part, the share of the rows in which it and another had a count of zero.

    Zeros show as a tie for the least value in the row. A part that is a copy does not make one,
    and neither does rounding, which ties the largest values about as often.
    """
    _, distinct = np.unique(ratios.var(0), return_index=True)
    lowest, highest = (ratios == end(ratios, 1, keepdims=True) for end in (np.min, np.max))
    tied_low, tied_high = (at_end[:, distinct].sum(1) > 1 for at_end in (lowest, highest))
    return np.mean(lowest & tied_low[:, None], 0) * (tied_low.sum() > 4 * tied_high.sum())


class LogRatios(NamedTuple):
    """`values` are the columns times `scales`, with the `parts` less their mean in the row."""

    values: ndarray
    parts: ndarray
    scales: ndarray

    @classmethod
    def of(cls, X: ndarray) -> Self:
        """Every column is a part, unless just some of them sum to a constant."""
        parts, scales = constant_sum_columns(X), np.ones(X.shape[1])
        if not parts.any():
            parts, weights = ~parts, steadiest_sum(X)
            if weights is not None and _spread(X) > _RESCALED * _spread(X * weights):
                scales = weights / weights.mean()
        if parts.sum() < FEWEST_PARTS or np.isnan(X[:, parts]).any():
            raise ValueError(
                "A compositional covariance needs at least four parts, and no missing value. "
                "Use the pearson covariance of ratios to one of the parts."
            )
        values = X * scales
        values[:, parts] -= values[:, parts].mean(1, keepdims=True)
        return cls(values, parts, scales)


def compositional_covariance(X: ndarray, centred: bool, weights: ndarray | None = None) -> ndarray:
    """Log-ratios fix the amounts' covariance only up to a·1ᵀ + 1·aᵀ, and their own is singular.

    Take the a with which each column's median covariance with the parts is zero, as it is if most
    of them are unrelated. 1 is zero for a column that is no part.
    """
    values, parts, scales = LogRatios.of(X)
    S, shift = pearson(values, centred, weights), np.empty(len(parts))
    shift[parts] = _median_polish(S[np.ix_(parts, parts)])
    shift[~parts] = -np.median(S[np.ix_(~parts, parts)], 1)
    return (S + np.outer(shift, parts) + np.outer(parts, shift)) / np.outer(scales, scales)


def _median_polish(S: ndarray) -> ndarray:
    """The search starts where each part's mean covariance with the others is zero."""
    p, variances = len(S), np.diag(S)
    shift = (variances - variances.sum() / (2 * p - 2)) / (p - 2)
    others = S[~np.eye(p, dtype=bool)].reshape(p, p - 1)
    their_columns = np.arange(p - 1) + (np.arange(p - 1) >= np.arange(p)[:, None])
    for _ in range(_POLISHES):
        shift -= (np.median(others + shift[their_columns], 1) + shift) / 2
    return np.maximum(shift, (_LEAST_VARIANCE_SHARE - 1) * variances / 2)


def _is_far_from_singular(X: ndarray) -> bool:
    """A quick sign that no sum is constant, which would leave an eigenvalue below this bound."""
    n, p = X.shape
    if p >= min(n, _MOST_DECOMPOSED):
        return False
    centred = X - X.mean(0)
    products = centred.T @ centred
    roots = np.sqrt(np.diag(products))
    return bool(np.linalg.eigvalsh(ratio(products, np.outer(roots, roots)))[0] > 2 * _ROUNDING**2)


def _spread(X: ndarray) -> float:
    """The variance of the rows' sums, over what it would be for unrelated columns."""
    return float(X.sum(1).var() / X.var(0).sum())


def _sums_to_zero(X: ndarray) -> bool:
    if_unrelated = X.shape[1] * np.median(X.var(0))
    return bool(np.mean(X.sum(1) ** 2) < _ROUNDING**2 * if_unrelated)


def _terms_of_the_sum(X: ndarray) -> ndarray:
    """If the rows' sum is that of a few columns, their mask, by orthogonal matching pursuit."""
    (n, p), centred = X.shape, X - X.mean(0)
    directions, rest = standardised(X), centred.sum(1)
    chosen: list[int] = []
    basis = np.empty((0, n))
    for _ in range(min(MOST_OTHERS, p - FEWEST_PARTS, n // 3)):
        fits = np.abs(rest @ directions)
        fits[chosen] = -1
        chosen.append(int(fits.argmax()))
        new = directions[:, chosen[-1]]
        new = new - (basis @ new) @ basis
        basis = np.vstack([basis, ratio(new, float(np.linalg.norm(new)))])
        rest = rest - (basis[-1] @ rest) * basis[-1]
    slopes = np.zeros(p)
    slopes[chosen] = np.linalg.lstsq(centred[:, chosen], centred.sum(1), rcond=None)[0]
    # A term's slope is 1 and a part's is 0, unless the part is so small that rounding hides it.
    return (slopes > 0.5) & (centred.std(0) > 3 * rest.std())
