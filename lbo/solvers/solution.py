"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple


class Status(StrEnum):
    """Why a solve ended."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    BELOW_ROUNDING = "tolerance_below_rounding"
    STALLED = "stalled"
    NON_FINITE = "non_finite"

    @property
    def advice(self) -> str:
        """The cause and the remedy, in a sentence or two."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "The gap is within the tolerance.",
    Status.MAX_ITER: (
        "The iteration budget ran out. Raise max_iter, or standardise the variables if their "
        "scales differ widely."
    ),
    Status.TIME_LIMIT: "The time limit passed. Raise time_limit or loosen tol.",
    Status.BELOW_ROUNDING: (
        "The tolerance is below float64 rounding for this problem. Use a larger tol."
    ),
    Status.STALLED: (
        "The gap stopped falling. Standardise the variables, raise the penalty, or try "
        "solver='auto'."
    ),
    Status.NON_FINITE: (
        "The iterates stopped being finite. Standardise the variables, or try solver='auto'."
    ),
}


class Record(NamedTuple):
    """The best certificate after an iteration; for a batch, the worst gap and the summed objective.

    `seconds` runs from the start of the solve, and `certificate_seconds` is the part of it that
    went into certificates.
    """

    iteration: int
    objective: float
    gap: float
    seconds: float
    certificate_seconds: float


@dataclass(frozen=True)
class Solution:
    """An answer and its certificate. Arrays are NumPy's, or tensors if S was a tensor.

    Attributes
    ----------
    matrix : array of shape (..., p, p)
        The estimate: exactly symmetric, positive definite, with exact zeros.
    dual : array of shape (..., p, p)
        The dual point from which anyone can recompute the gap.
    objective, gap : float, or array of shape (...) for a batch
        The objective of `matrix`, and the relative duality gap of `matrix` and `dual`.
    status : Status
        Why the solve ended. It is a string, and `status.advice` names the remedy.
    n_iter : int
        Every iteration, including those after a hand-over. Independent blocks and the members
        of a batch count as running side by side.
    history : tuple of Record
        One record for each certificate that was computed.
    solver : str
        The method that ran; after a hand-over, the methods joined by "+".
    """

    matrix: Any = field(repr=False)
    dual: Any = field(repr=False)
    objective: Any
    gap: Any
    status: Status
    n_iter: int
    history: tuple[Record, ...] = field(repr=False)
    solver: str

    @property
    def converged(self) -> bool:
        """Whether the gap is within the tolerance, for every matrix of a batch."""
        return self.status is Status.CONVERGED
