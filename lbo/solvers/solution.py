"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo.linalg.basis import padded_stack
from lbo.problems.base import Certificate, Problem
from lbo.problems.kronecker import KroneckerProblem
from lbo.problems.latent import LatentCertificate, LatentProblem
from lbo.problems.low_rank_parts import PartsCertificate, PartsProblem, Stationarity
from lbo.wording import counted


class Status(StrEnum):
    """Why a solve ended. Each member is a string, and its `advice` names the remedy.

    Attributes
    ----------
    CONVERGED
        The answer is within the tolerance.
    MAX_ITER, TIME_LIMIT
        The budget ran out.
    BELOW_ROUNDING
        Float64 cannot show so small a gap.
    STALLED, NON_FINITE
        The method stopped improving, or overflowed.
    ILL_CONDITIONED
        S is singular, and the penalty vanishes in rounding beside its largest variances.
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    BELOW_ROUNDING = "tolerance_below_rounding"
    STALLED = "stalled"
    NON_FINITE = "non_finite"
    ILL_CONDITIONED = "ill_conditioned"

    @property
    def advice(self) -> str:
        """The cause and the remedy, in a sentence or two."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "The answer is within the tolerance.",
    Status.MAX_ITER: (
        "The iteration budget ran out. Raise max_iter, or standardise the variables if their "
        "scales differ widely."
    ),
    Status.TIME_LIMIT: "The time limit passed. Raise time_limit or loosen tol.",
    Status.BELOW_ROUNDING: (
        "The tolerance is below float64 rounding for this problem. Use a larger tol."
    ),
    Status.STALLED: (
        "The answer stopped improving. Standardise the variables, raise the penalty, or try "
        "solver='auto'."
    ),
    Status.ILL_CONDITIONED: (
        "S is singular, and the penalty is so small beside its largest variances that float64 "
        "cannot hold the answer. Standardise the variables, or raise the penalty."
    ),
    Status.NON_FINITE: (
        "The iterates stopped being finite. Standardise the variables, or try solver='auto'."
    ),
}


class Record(NamedTuple):
    """The best certificate after an iteration.

    Attributes
    ----------
    iteration : int
        How many iterations had been taken. The start is iteration 0.
    objective, gap : float
        For a batch, the sum of the objectives and the worst relative gap.
    seconds : float
        The time since the start of the solve.
    certificate_seconds : float
        The part of that time that went into certificates.
    """

    iteration: int
    objective: float
    gap: float
    seconds: float
    certificate_seconds: float


class ResidualRecord(NamedTuple):
    """A `Record` of a non-convex problem, with a stationarity residual in place of the gap."""

    iteration: int
    objective: float
    residual: float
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
    objective, bound, gap : float, or array of shape (...) for a batch
        The objective of `matrix`, the dual value of `dual`, and their relative duality gap.
    status : Status
        Why the solve ended. It is a string, and `status.advice` names the remedy.
    n_iter : int
        Every iteration, including those after a hand-over. Independent blocks and the members
        of a batch count as running side by side.
    history : tuple of Record
        One record for each certificate that was computed.
    solver : str
        The method that ran; after a hand-over, the methods joined by "+".
    n_stages : int
        How many of `n_iter` were the stages of a network, and not its safeguard's iterations. It
        is 0 if no network ran. Of independent blocks and of a batch, the most that any took.
    """

    matrix: Any = field(repr=False)
    dual: Any = field(repr=False)
    objective: Any
    bound: Any
    gap: Any
    status: Status
    n_iter: int
    history: tuple[Record, ...] = field(repr=False)
    solver: str
    n_stages: int = field(default=0, kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether the answer is within the tolerance, for every matrix of a batch."""
        return self.status is Status.CONVERGED

    @property
    def accuracy(self) -> str:
        """The figure that was compared with the tolerance, by name; for a batch, the worst."""
        return f"gap {self.history[-1].gap:.2e}"

    def shortfall(self, tol: float) -> str:
        """What to tell the user if the solve did not converge."""
        return (
            f"{self.solver} stopped after {counted(self.n_iter, 'iteration')} at "
            f"{self.accuracy}, with tol={tol:g}. {self.status.advice}"
        )

    def require_shape_of(self, problem: Problem) -> None:
        """Raise a ValueError unless this can be the `init` of that problem."""
        point_shape = (*problem.batch_shape, *problem.block_shape, problem.p, problem.p)
        if self.matrix.shape not in (problem.S.shape, point_shape):
            raise ValueError(
                f"init has shape {tuple(self.matrix.shape)}, but the problem has shape "
                f"{tuple(problem.S.shape)}. Pass a solution for the same variables, or None."
            )

    def warm_start(self, problem: Problem) -> tuple[Any, Any]:
        """The primal and the dual point from which `problem` can start."""
        return self.matrix, self.dual


@dataclass(frozen=True)
class LowRankSolution(Solution):
    """A `Solution` whose `matrix` is the sum of a low-rank and a sparse part.

    A `LowRankSparseProblem` is not convex. Its `gap` is None, `converged` means that `residual`
    is within the tolerance, and `history` holds `ResidualRecord`s.

    Attributes
    ----------
    low_rank, sparse : array of shape (..., p, p)
        The two parts, exactly symmetric. The exact zeros are in `sparse`.
    rank : int, or array of shape (...) for a batch
        The rank of `low_rank`.
    residual : float, or array of shape (...) for a batch
        The relative stationarity residual. None for a convex problem, which has a gap.
    """

    history: tuple[Any, ...] = field(repr=False)
    low_rank: Any = field(repr=False)
    sparse: Any = field(repr=False)
    rank: Any
    residual: Any = None

    @property
    def accuracy(self) -> str:
        if self.residual is None:
            return super().accuracy
        return f"stationarity residual {self.history[-1].residual:.2e}"

    def warm_start(self, problem: Problem) -> tuple[Any, Any]:
        if not isinstance(problem, PartsProblem):
            return super().warm_start(problem)
        parts = [torch.as_tensor(self.low_rank), torch.as_tensor(self.sparse)]
        return torch.stack(parts, -3), self.dual


@dataclass(frozen=True)
class LatentSolution(Solution):
    """A `Solution` whose `matrix`, the precision of the observed variables, is sparse − low_rank.

    Attributes
    ----------
    sparse : array of shape (..., p, p)
        The precision given the hidden factors. It holds the exact zeros.
    low_rank : array of shape (..., p, p)
        Semidefinite. Its other eigenvalues are zero up to rounding.
    rank : int, or array of shape (...) for a batch
        The rank of `low_rank`: the number of hidden factors.
    """

    sparse: Any = field(repr=False)
    low_rank: Any = field(repr=False)
    rank: Any

    def warm_start(self, problem: Problem) -> tuple[Any, Any]:
        if not isinstance(problem, LatentProblem):
            return super().warm_start(problem)
        return problem.point(*map(torch.as_tensor, (self.sparse, self.low_rank, self.dual)))


@dataclass(frozen=True)
class KroneckerSolution(Solution):
    """A `Solution` whose `matrix` and `dual` are tuples, with an array for each axis."""

    def require_shape_of(self, problem: Problem) -> None:
        sizes = tuple(A.shape[-1] for A in self.matrix)
        if not isinstance(problem, KroneckerProblem) or problem.sizes != sizes:
            raise ValueError(
                f"init has axes of the sizes {sizes}, but the problem is {problem}. Pass a "
                "solution for the same variables, or None."
            )

    def warm_start(self, problem: Problem) -> tuple[Any, Any]:
        matrix, dual = (list(map(torch.as_tensor, each)) for each in (self.matrix, self.dual))
        return padded_stack(matrix), padded_stack(dual)


def solution_from(
    problem: Problem,
    best: Certificate,
    status: Status,
    history: tuple[Record, ...],
    solver: str,
    n_stages: int = 0,
) -> Solution:
    """The answer as its caller should see it, from the driver's best certificate."""

    def export(value: Tensor) -> Any:
        if value.ndim == 0:
            return value.item()
        return value if problem.gives_tensors else value.numpy()

    fields: dict[str, Any] = {
        **{
            name: export(getattr(best, name))
            for name in ("matrix", "dual", "objective", "bound", "gap")
        },
        "status": status,
        "n_iter": history[-1].iteration,
        "history": history,
        "solver": solver,
        "n_stages": n_stages,
    }
    if isinstance(problem, KroneckerProblem):
        for name in ("matrix", "dual"):
            fields[name] = tuple(export(A.clone()) for A in problem.factors(getattr(best, name)))
        return KroneckerSolution(**fields)
    if isinstance(best, LatentCertificate):
        sparse, L, U = best.matrix.sum(-3), best.matrix[..., 1, :, :], best.dual[..., 0, :, :]
        parts = {
            "matrix": sparse - L,
            "dual": U,
            "sparse": sparse,
            "low_rank": L,
            "rank": best.rank,
        }
        return LatentSolution(**fields | {name: export(A.clone()) for name, A in parts.items()})
    if not isinstance(best, PartsCertificate):
        return Solution(**fields)
    fields |= {name: export(getattr(best, name)) for name in ("low_rank", "sparse", "rank")}
    if isinstance(best, Stationarity):
        records = tuple(ResidualRecord(*record) for record in history)
        fields |= {
            "gap": None,
            "bound": None,
            "residual": export(best.residual),
            "history": records,
        }
    return LowRankSolution(**fields)
