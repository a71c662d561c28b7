"""A checked table, and the covariances of its subsets on the scale at which it is solved."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy import ndarray

from lbo.inputs.covariances import column_means, input_covariance
from lbo.problems.validation import covariance_matrix, require_room
from lbo.wording import listed


@dataclass(frozen=True)
class Samples:
    """`S` is the input covariance over the outer product of `scales`.

    `X` is None for a precomputed covariance, and `n` is None if its sample size was not given.
    """

    X: ndarray | None
    n: int | None
    names: list[str]
    S: ndarray
    scales: ndarray
    location: ndarray
    method: str = "pearson"
    centred: bool = False

    @classmethod
    def of_table(
        cls, X: ndarray, names: list[str], method: str, centred: bool, standardize: bool
    ) -> Self:
        """From rows that `usable_rows` keeps."""
        if looks_like_covariance(X):
            warnings.warn(
                "The table is square and symmetric, like a covariance matrix, but is read as "
                "samples. If it is one, pass covariance='precomputed' "
                "(lbo fit: --input covariance).",
                stacklevel=4,
            )
        require_room(X.shape[1], 8)
        _refuse_constant(_constant(X), names)
        S = input_covariance(X, method, centred)
        location = np.zeros(len(S)) if centred else column_means(X)
        return cls(X, len(X), names, *_scaled(S, names, standardize), location, method, centred)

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
                "Pass the table, or set alpha to a number, 'ebic' or 'learned'."
            )
        return self.X

    def size(self, purpose: str) -> int:
        """The number of samples, for a method that cannot do without it."""
        if self.n is None:
            raise ValueError(
                f"{purpose} needs the number of samples behind the covariance. "
                "Pass n_samples (lbo fit: --n), or set alpha to a number."
            )
        return self.n

    def training(self, rows: ndarray) -> ndarray:
        """The covariance of some rows. A variable that is constant there gets its full variance."""
        X = self.rows("Resampling")[rows] / self.scales
        S = input_covariance(X, self.method, self.centred)
        flat = np.flatnonzero(_constant(X) | (np.diag(S) <= 0))
        if len(flat):
            S[flat], S[:, flat] = 0, 0
            S[flat, flat] = self.S[flat, flat]
            warnings.warn(
                f"Constant in a fold or subsample: {listed([self.names[j] for j in flat])}. There "
                "it counts as independent of the rest, with the variance of the whole table.",
                stacklevel=2,
            )
        return S

    def fold(self, training: ndarray, test: ndarray) -> tuple[ndarray, ndarray]:
        """The covariances of the training rows, and of the test rows about the training mean."""
        X = self.rows("Cross-validation") / self.scales
        robust = self.method != "pearson" and len(test) > 2
        if robust or self.centred:
            held_out = input_covariance(X[test], self.method if robust else "pearson", self.centred)
        else:
            held_out = input_covariance(X[test] - column_means(X[training]), "pearson", True)
        return self.training(training), held_out


def usable_rows(X: ndarray, names: Sequence[str], policy: str) -> ndarray:
    """A mask of the rows to keep, or an error that names the columns and the options."""
    if policy not in ("error", "drop", "pairwise"):
        raise ValueError(f"missing is {policy!r}. Choose from: error, drop, pairwise.")
    absent = np.isnan(X)
    complete = ~absent.any(1)
    if complete.all():
        return complete
    if policy == "error":
        columns = [f"{name} ({k})" for name, k in zip(names, absent.sum(0), strict=True) if k]
        raise ValueError(
            f"{absent.sum()} values are missing (NaN), in the columns {listed(columns)}. Pass "
            f"missing='pairwise' to use every value, or missing='drop' to use the {complete.sum()} "
            f"complete rows of {len(X)} (lbo fit: --missing pairwise or --missing drop)."
        )
    if policy == "drop":
        if complete.sum() < 2:
            raise ValueError(f"Only {complete.sum()} rows are complete. Try 'pairwise' instead.")
        return complete
    present = (~absent).astype(np.float32)
    lonely = np.argwhere(present.T @ present < 2)
    if len(lonely):
        first, second = (names[j] for j in lonely[0])
        raise ValueError(
            f"Fewer than two rows have values for both {first} and {second}. Remove one of them."
        )
    return ~absent.all(1)


def looks_like_covariance(X: ndarray) -> bool:
    """Whether a table is square and symmetric, with a positive diagonal."""
    if X.shape[0] != X.shape[1] or len(X) < 2 or not (np.diag(X) > 0).all():
        return False
    return bool((np.abs(X - X.T) <= 1e-6 * np.sqrt(np.outer(np.diag(X), np.diag(X)))).all())


def _constant(X: ndarray) -> ndarray:
    return ~(np.fmax.reduce(X) > np.fmin.reduce(X))


def _refuse_constant(constant: ndarray, names: Sequence[str]) -> None:
    if constant.any():
        raise ValueError(
            f"Constant columns, which have no variance: "
            f"{listed([names[j] for j in np.flatnonzero(constant).tolist()])}. "
            "Remove them (lbo fit: --exclude NAME)."
        )


def _scaled(S: ndarray, names: Sequence[str], standardize: bool) -> tuple[ndarray, ndarray]:
    if not np.isfinite(S).all():
        raise ValueError("The values are so large that their squares overflow. Rescale them.")
    _refuse_constant(np.diag(S) <= 0, names)
    if not standardize:
        return S, np.ones(len(S))
    scales = np.sqrt(np.diag(S))
    return S / np.outer(scales, scales), scales
