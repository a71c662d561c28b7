"""A precision or a covariance problem whose S is never formed."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy import ndarray

from lbo.inputs.tiled import SampleCovariance, TiledCovariance
from lbo.wording import listed


class PenaltyTooSmallError(ValueError):
    """The problem does not fit in memory at this penalty. `fitting` is one at which it should."""

    def __init__(self, message: str, fitting: float) -> None:
        super().__init__(message, fitting)
        self.fitting = fitting

    def __str__(self) -> str:
        return self.args[0]


@dataclass(frozen=True)
class Terms:
    """All that defines the problem on any set of variables, but for S.

    If there is a sparse `shape`, a precision has edges only at its entries, which multiply the
    penalty.
    """

    posed: Any
    penalty: float
    floor: float | None = None
    ceiling: float | None = None
    shape: Any = None

    @property
    def is_precision(self) -> bool:
        return self.posed.estimates == "precision"

    def weights(self, variables: ndarray) -> ndarray | float:
        """The penalty on the block of these variables, or on a batch of unlinked blocks."""
        if self.shape is None:
            return self.penalty
        size, everyone = variables.shape[-1], variables.ravel()
        entries = self.shape[everyone][:, everyone].tocoo()
        weights = np.full((len(everyone), size), np.inf)
        weights[entries.row, entries.col % size] = self.penalty * entries.data
        weights[np.arange(len(everyone)), np.arange(len(everyone)) % size] = 0
        return weights.reshape(*variables.shape, size)

    def dense(self, S: Any, weights: Any = None) -> Any:
        """The ordinary problem for a block of S, or a batch of blocks, and their `weights`."""
        limits = {} if self.ceiling is None else {"ceiling": self.ceiling}
        penalty = self.penalty if weights is None else weights
        return self.posed(S, penalty, floor=self.floor, **limits)


@dataclass(frozen=True, repr=False)
class TiledProblem:
    """What `from_samples` returns. `lbo.solve` takes it, and gives a `SparseSolution`.

    Attributes
    ----------
    S : TiledCovariance
        Gives blocks and entries of the covariance on request.
    terms : Terms
        The class of the problem, its penalty, and its floor and ceiling.
    """

    S: TiledCovariance
    terms: Terms

    @classmethod
    def of(
        cls, posed: Any, S: TiledCovariance, penalty: Any, floor: Any = None, ceiling: Any = None
    ) -> Self:
        """The problem of the class `posed`, with its arguments checked as that class does."""
        if not posed.splits:
            raise ValueError(
                f"{posed.__name__} does not split into components, so it needs the whole of S. "
                "Pass it numpy.cov(X, rowvar=False, bias=True)."
            )
        variances = S.diagonal()
        if posed.estimates == "precision" and not variances.all():
            constant = listed([str(j) for j in np.flatnonzero(variances == 0)])
            raise ValueError(f"The constant columns {constant} have no precision. Remove them.")
        limits = _number(floor, "floor"), _number(ceiling, "ceiling")
        terms = Terms(posed, _penalty(penalty), *limits)
        # The default floor is that of the mean variance, for every component alike.
        checked = terms.dense([[variances.mean()]]).floor
        return cls(S, replace(terms, floor=None if checked is None else float(checked)))

    @classmethod
    def of_samples(cls, posed: Any, X: Any, standardize: bool, *arguments: Any) -> Self:
        """`of`, for the covariance of a user's table."""
        return cls.of(posed, SampleCovariance.of(X, standardize), *arguments)

    def __repr__(self) -> str:
        return f"{self.terms.posed.__name__}.from_samples(p={self.p}, penalty={self.terms.penalty})"

    @property
    def p(self) -> int:
        """The number of variables."""
        return len(self.S)

    def at(self, penalty: float) -> Self:
        """The same problem at another penalty. They share the samples, and the pass over them."""
        return replace(self, terms=replace(self.terms, penalty=_penalty(penalty)))

    def on(self, shape: Any) -> Self:
        """The same precision problem, with edges only where a symmetric sparse `shape` has them."""
        return replace(self, terms=replace(self.terms, shape=shape))


def _penalty(value: Any) -> float:
    penalty = _number(value, "penalty")
    if penalty is None or not 0 <= penalty <= math.inf:
        raise ValueError(f"The penalty is {value}, but it must be a number, zero or more.")
    return penalty


def _number(value: Any, name: str) -> float | None:
    if value is None:
        return None
    try:
        if np.ndim(value) == 0:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"Without a dense S, the {name} must be one number. For a matrix of weights or a batch, "
        "form S and pose the ordinary problem."
    )
