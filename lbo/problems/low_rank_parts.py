"""What the problems that split S into a low-rank and a sparse part have in common."""

from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems.base import Certificate, Pair, Problem
from lbo.problems.validation import as_tensor, penalty_weights, require_squarable


@dataclass(frozen=True)
class PartsCertificate(Certificate):
    """A certificate whose `matrix` is `low_rank` + `sparse`."""

    low_rank: Tensor
    sparse: Tensor
    rank: Tensor

    def best_of(self, newer: Self) -> Self:
        """The nearer to convergence, whole: the parts of two answers cannot be mixed."""
        return newer if newer.gap <= self.gap else self


@dataclass(frozen=True)
class Stationarity(PartsCertificate):
    """All that a non-convex problem can certify: how nearly the first-order conditions hold.

    There is no lower bound, so `bound` is −∞.
    """

    residual: Tensor

    @property
    def gap(self) -> Tensor:
        """The figure on which the driver stops. It is never reported as a gap."""
        return self.residual


class PartsProblem(Problem):
    """½‖L + R − S‖², plus a penalty on the eigenvalues of L and one on the off-diagonal of R.

    A primal point is L and R stacked, of shape (2, p, p). The members of a batch are solved one
    by one, so every method but the constructor takes a single matrix.

    Attributes
    ----------
    weights : Tensor of shape (..., p, p)
        The penalty on each entry of R; zero on the diagonal.
    rank_penalty : Tensor of shape (...)
        The penalty on each eigenvalue of L.
    """

    def __init__(self, S: Any, penalty: Any, rank_penalty: Any) -> None:
        super().__init__(S)
        require_squarable(self.S)
        self.weights = penalty_weights(penalty, self.S).clone()
        la.diagonal(self.weights).zero_()
        weight = as_tensor(rank_penalty, "rank_penalty", self.S.device)
        if weight.shape not in ((), self.batch_shape) or not (weight >= 0).all():
            raise ValueError(
                f"rank_penalty is {rank_penalty}, but it must be a number, zero or more (or one "
                "for each matrix of a batch). Pass inf for no low-rank part."
            )
        self.rank_penalty = weight.expand(self.batch_shape).clone()

    def misfit(self, L: Tensor, R: Tensor) -> Tensor:
        """½‖L + R − S‖²."""
        return (L + R - self.S).square().sum() / 2

    def earlier_parts(self, previous: Pair) -> tuple[Tensor, Tensor]:
        """L and R of an earlier answer, with the zeros that infinite penalties now force."""
        if previous.matrix.ndim == 2:
            L, R = torch.zeros_like(self.S), previous.matrix
        else:
            L, R = previous.matrix
        return L * self.rank_penalty.isfinite(), R.masked_fill(self.weights.isinf(), 0)


def nonzero_eigenvalues(L: Tensor) -> Tensor:
    """The eigenvalues of L that are not rounding, which a power q < 1 would magnify."""
    if not L.any():
        return L.new_zeros(0)
    d = torch.linalg.eigvalsh(L)
    return d[d.abs() > 8 * len(L) * torch.finfo(L.dtype).eps * d.abs().max()]
