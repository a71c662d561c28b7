"""A checked table, and the covariances of its subsets on the scale at which it is solved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from lbo.inputs import moments
from lbo.inputs.arrays import largest_magnitudes, refuse_extreme
from lbo.inputs.covariances import input_covariance
from lbo.inputs.overlap import FEWEST_SHARED_ROWS, columns_to_leave_out
from lbo.inputs.symmetry import looks_like_covariance
from lbo.problems.memory import require_room
from lbo.problems.validation import covariance_matrix
from lbo.wording import counted, exclude_flags, listed, values_missing, warn

# The (p, p) matrices that a dense fit holds.
DENSE_MATRICES = 8


@dataclass(frozen=True)
class Samples:
    """`S` is the input covariance over the outer product of `scales`.

    `X` is None for a precomputed covariance, and `n` is None if its sample size was not given.
    `weights` are those of the rows of X, and `kept` marks those rows in the table that was given.
    """

    X: ndarray | None
    n: int | None
    names: list[str]
    S: ndarray
    scales: ndarray
    location: ndarray
    method: str = "pearson"
    centred: bool = False
    weights: ndarray | None = None
    kept: ndarray | None = None

    @classmethod
    def of_table(
        cls,
        X: ndarray,
        names: list[str],
        method: str,
        centred: bool,
        standardize: bool,
        weights: ndarray | None = None,
    ) -> Self:
        """From rows that `usable_rows` keeps."""
        if looks_like_covariance(X):
            warn(
                "The table is square and symmetric, like a covariance matrix, but is read as "
                "samples. If it is one, pass covariance='precomputed' "
                "(lbo fit: --input covariance)."
            )
        require_room(X.shape[1], DENSE_MATRICES)
        refuse_constant(moments.constant_columns(X), names)
        refuse_extreme(largest_magnitudes(X), names)
        S = input_covariance(X, method, centred, weights)
        location = np.zeros(len(S)) if centred else moments.column_means(X, weights)
        S, scales = _scaled(S, names, standardize)
        return cls(X, len(X), names, S, scales, location, method, centred, weights)

    @classmethod
    def of_covariance(cls, S: ndarray, names: list[str], n: int | None, standardize: bool) -> Self:
        if n is not None and not n >= 2:
            raise ValueError(f"n_samples is {n}, but a covariance needs at least 2 samples.")
        S = covariance_matrix(S).numpy()
        return cls(None, n, names, *_scaled(S, names, standardize), np.zeros(len(S)))

    def rows(self, purpose: str) -> ndarray:
        """The table, for a method that cannot do without it."""
        if self.X is None:
            raise ValueError(
                f"{purpose} needs the samples, but a covariance matrix was given. "
                "Pass the table, or give the penalty as a number. 'ebic' and 'learned' need no "
                "samples either, for the models that have them."
            )
        return self.X

    def size(self, purpose: str) -> float:
        """The number of samples, for a method that cannot do without it. Weights lower it."""
        if self.n is None:
            raise ValueError(
                f"{purpose} needs the number of samples behind the covariance. "
                "Pass n_samples (lbo fit: --n), or set alpha to a number."
            )
        return moments.effective_rows(self.n, self.weights)

    @property
    def names_of_columns(self) -> list[str]:
        """Of those that X has."""
        return self.names

    @property
    def variances(self) -> ndarray:
        """The diagonal of S."""
        return self.S.diagonal()

    def strongest_evidence(self, level: float) -> float:
        """The largest correlation, scaled down for a pair of fewer rows, to set beside `level`."""
        R = np.abs(np.triu(moments.unit_diagonal(self.S), 1))
        return float(np.max(R * np.sqrt(self.counts / self.counts.max())))

    @cached_property
    def counts(self) -> ndarray:
        """The number of samples behind each entry of S."""
        if self.X is None:
            return np.broadcast_to(self.size("Counting each pair's rows"), self.S.shape)
        return moments.pair_counts(self.X, self.weights)

    @property
    def is_patchy(self) -> bool:
        """Whether some pair has less than half the rows of another."""
        return self.X is not None and bool(self.counts.min() < self.counts.max() / 2)

    def subset(self, rows: ndarray) -> Self:
        """Some rows, which may repeat, in the same units.

        A pair that they leave without data keeps its value in the whole table. A variable that
        is constant in them is independent of the rest, and keeps its variance.
        """
        X, weights = self.rows("Resampling")[rows], self._weights(rows)
        S = input_covariance(X / self.scales, self.method, self.centred, weights)
        unseen = ~_has_data(X)
        flat = np.flatnonzero((moments.constant_columns(X) | (np.diag(S) <= 0)) & ~np.diag(unseen))
        S[unseen] = self.S[unseen]
        S[flat], S[:, flat] = 0, 0
        S[flat, flat] = self.S[flat, flat]
        warn_of_constants(flat, self.names)
        return replace(self, X=X, n=len(X), S=S, weights=weights, kept=None)

    def fold(self, training: ndarray, test: ndarray) -> tuple[ndarray, ndarray]:
        """The covariances of the training rows, and of the test rows about the training mean.

        The second is NaN for a pair that either set of rows has no data for.
        """
        X, weights = self.rows("Cross-validation") / self.scales, self._weights(test)
        if self.method != "pearson" and len(test) > 2:
            held_out = input_covariance(X[test], self.method, self.centred, weights)
            seen = _has_data(X[test])
        else:
            mean = 0 if self.centred else moments.column_means(X[training], self._weights(training))
            held_out = input_covariance(X[test] - mean, "pearson", True, weights)
            seen = _has_data(X[test], 1)
        held_out[~(seen & _has_data(X[training]))] = np.nan
        return self.subset(training).S, held_out

    def _weights(self, rows: ndarray) -> ndarray | None:
        return None if self.weights is None else self.weights[rows] / self.weights[rows].mean()


def usable_rows(X: ndarray, names: Sequence[str], policy: str) -> ndarray:
    """A mask of the rows to keep, or an error that names the columns and the options."""
    if policy not in ("error", "drop", "pairwise"):
        raise ValueError(f"missing is {policy!r}. Choose from: error, drop, pairwise.")
    absent = np.isnan(X)
    complete = ~absent.any(1)
    if complete.all():
        return complete
    can_drop = complete.sum() >= FEWEST_SHARED_ROWS
    if policy == "drop" and can_drop:
        return complete
    left_out = [] if can_drop else [names[j] for j in columns_to_leave_out(~absent)]
    without = f" without {', '.join(left_out)}" if left_out else ""
    flags = " ".join(["--missing pairwise", *exclude_flags(left_out)])
    if policy == "error":
        columns = [f"{name} ({k})" for name, k in zip(names, absent.sum(0), strict=True) if k]
        drop = f", or missing='drop' to use the {complete.sum()} complete rows of {len(X)}"
        raise ValueError(
            f"{values_missing(absent.sum())} (NaN), in the columns {listed(columns)}. Pass "
            f"missing='pairwise' to use every value{without}{drop if can_drop else ''} "
            f"(lbo fit: {flags}{' or --missing drop' if can_drop else ''})."
        )
    if policy == "drop":
        raise ValueError(
            f"Only {counted(complete.sum(), 'row is', 'rows are')} complete. Try 'pairwise' "
            f"instead{without} (lbo fit: {flags})."
        )
    if left_out:
        first, second = (names[j] for j in np.argwhere(~_has_data(X))[0])
        raise ValueError(
            f"Fewer than two rows have values for both {first} and {second}. Every pair has "
            f"enough{without} (lbo fit: {flags})."
        )
    return ~absent.all(1)


def _has_data(X: ndarray, fewest: int = FEWEST_SHARED_ROWS) -> ndarray:
    return moments.pair_counts(X) >= fewest


def column_names(X: Any, p: int) -> list[str]:
    """A data frame's labels, or else the positions."""
    # A pyarrow Table's `columns` are its values.
    labels = getattr(X, "column_names" if hasattr(type(X), "column_names") else "columns", None)
    return [str(name) for name in (range(p) if labels is None else labels)]


def warn_of_constants(flat: ndarray, names: Sequence[str]) -> None:
    """Of the variables at these positions, which are constant in some of the rows."""
    if len(flat):
        warn(
            f"Constant in a fold or subsample: {listed([names[j] for j in flat])}. There "
            "it counts as independent of the rest, with the variance of the whole table."
        )


def refuse_constant(constant: ndarray, names: Sequence[str]) -> None:
    """Name the columns that the mask marks, if there are any."""
    if constant.any():
        raise ValueError(
            f"Constant columns, which have no variance: "
            f"{listed([names[j] for j in np.flatnonzero(constant).tolist()])}. "
            "Remove them (lbo fit: --drop-constant)."
        )


def _scaled(S: ndarray, names: Sequence[str], standardize: bool) -> tuple[ndarray, ndarray]:
    if not np.isfinite(S).all():
        raise ValueError("The values are so large that their squares overflow. Rescale them.")
    refuse_constant(np.diag(S) <= 0, names)
    scales = np.sqrt(np.diag(S))
    refuse_extreme(scales, names)
    if not standardize:
        return S, np.ones(len(S))
    return S / np.outer(scales, scales), scales
