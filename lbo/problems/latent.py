"""The latent-variable graphical lasso: a sparse precision, less what hidden factors explain."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.penalties import L1, SummedL1
from lbo.problems.base import Certificate, Pair
from lbo.problems.feasibility import feasible_dual
from lbo.problems.latent_repairs import exact_rank, feasible_duals
from lbo.problems.mismatch import extended_divergence, may_be_within
from lbo.problems.spectral import SpectralProblem
from lbo.problems.validation import as_tensor, refuse


@dataclass(frozen=True)
class LatentCertificate(Certificate):
    """A certificate of a `LatentProblem`, with the rank of the second block of `matrix`."""

    rank: Tensor

    def best_of(self, newer: Self) -> Self:
        ours, theirs = (
            Certificate(c.matrix, c.dual, c.objective, c.bound, c.scale) for c in (self, newer)
        )
        best = ours.best_of(theirs)
        is_newer = (best.matrix == newer.matrix).flatten(self.rank.ndim).all(-1)
        return replace(self, **vars(best), rank=torch.where(is_newer, newer.rank, self.rank))


class LatentProblem(SpectralProblem):
    """Minimise tr(SR) − log det R + ‖W∘(R + L)‖₁ + μ·tr L over L ⪰ 0 (Chandrasekaran et al.).

    R is the precision of the observed variables. R + L, the sparse part, is their precision given
    the hidden factors, whose number is the rank of L. The dual value is log det(S + U) + p, for
    |U| ≤ W and U ⪰ −μI. The relative gap is the duality gap over p.

    Solvers see a point of two blocks, (R, L), whose dual point is (U, U).

    Parameters
    ----------
    S : array or tensor of shape (..., p, p)
        Leading axes form a batch.
    penalty : float, or array of shape (p, p) or (..., p, p)
        W, as in `PrecisionProblem`.
    rank_penalty : float, or array of shape (...)
        μ, above zero. The larger it is, the fewer factors there are.

    Attributes
    ----------
    trace_weights : Tensor of shape (..., p)
        μ for each diagonal entry of L. They differ once each variable has a unit of its own.
    """

    kind = "latent"
    estimates = "precision"
    block_shape = (2,)

    def __init__(self, S: Any, penalty: Any, rank_penalty: Any) -> None:
        super().__init__(S, penalty)
        remedy = "A constant variable has no finite precision: remove it."
        refuse(torch.diag_embed(self.variances == 0), self.S, "S", remedy)
        mu = as_tensor(rank_penalty, "rank_penalty", self.S.device)
        if mu.shape not in ((), self.batch_shape) or not (mu.isfinite() & (mu > 0)).all():
            raise ValueError(
                f"rank_penalty is {rank_penalty}, but it must be a finite number above zero (or "
                "one for each matrix of a batch). For no hidden factors, use PrecisionProblem."
            )
        self.trace_weights = mu[..., None].expand(self.S.shape[:-1]).clone()

    @property
    def regularizer(self) -> SummedL1:
        return SummedL1(self.weights)

    @property
    def variances(self) -> Tensor:
        """The diagonal of S + W, of shape (..., p)."""
        return la.diagonal(self.S) + la.diagonal(self.weights)

    @property
    def natural_step(self) -> Tensor:
        return self.variances.mean(-1) ** -2

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        slopes = torch.stack([self.S, torch.diag_embed(self.trace_weights)], -3)
        return V - la.per_matrix(step) * slopes

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        of_precision, of_low_rank = d.unbind(-2)
        return torch.stack([la.logdet_prox(of_precision, step), of_low_rank.relu()], -2)

    def normalized(self) -> tuple[Self, Pair]:
        """Each variable gets variance 1."""
        factor = la.outer(self.variances.sqrt())
        scaled = self.replace(
            S=self.S / factor,
            weights=self.weights / factor,
            trace_weights=self.trace_weights / self.variances,
        )
        return scaled, Pair(1 / factor.unsqueeze(-3), factor.unsqueeze(-3))

    def start(self, previous: Pair | None = None) -> Pair:
        """A diagonal matrix and no factor. An earlier answer may be that of a graphical lasso."""
        if previous is None:
            R = torch.diag_embed(1 / self.variances)
            return self.point(R, torch.zeros_like(R), feasible_dual(self.S, self.weights))
        if previous.matrix.ndim == self.S.ndim:
            previous = self.point(previous.matrix, torch.zeros_like(self.S), previous.dual)
        U = L1(self.weights).project(previous.dual[..., 0, :, :])
        if not la.is_definite(self.S + U, overwrite=True).all():
            U = feasible_dual(self.S, self.weights)
        sparse = previous.matrix.sum(-3).masked_fill(self.weights.isinf(), 0)
        return self.point(sparse, previous.matrix[..., 1, :, :], U)

    @staticmethod
    def point(sparse: Tensor, low_rank: Tensor, dual: Tensor) -> Pair:
        """The blocks that solvers work on. Their sum is exactly zero wherever `sparse` is."""
        return Pair(torch.stack([sparse - low_rank, low_rank], -3), torch.stack([dual, dual], -3))

    def objective(self, sparse: Tensor, low_rank: Tensor) -> Tensor:
        """For a semidefinite `low_rank`; +∞ where the difference is not positive definite."""
        R, trace = sparse - low_rank, (self.trace_weights * la.diagonal(low_rank)).sum(-1)
        return la.inner(self.S, R) - la.logdet(R) + la.weighted_l1(sparse, self.weights) + trace

    def dual_value(self, U: Tensor) -> Tensor:
        """For a feasible U; −∞ where S + U is not positive definite."""
        return la.logdet(self.S + U, overwrite=True) + self.p

    def certify(self, matrix: Tensor, dual: Tensor) -> LatentCertificate:
        sparse, U = matrix.sum(-3), la.clip(dual.mean(-3), self.weights)
        L, rank = exact_rank(matrix[..., 1, :, :], U, self.trace_weights, self.variances)
        first, second = feasible_duals(U, self.weights, self.trace_weights, rank)
        bounds = self.dual_value(first), self.dual_value(second)
        U = la.choose(bounds[0] >= bounds[1], first, second)
        objective = self.objective(sparse, L)
        scale = torch.full_like(objective, self.p)
        point = self.point(sparse, L, U)
        return LatentCertificate(*point, objective, torch.maximum(*bounds), scale, rank)

    def training_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        """The gap, with a squared residual in place of what the certificate's repairs cost."""
        (R, L), U = matrix.unbind(-3), la.clip(dual.mean(-3), self.weights)
        slack = la.weighted_l1(R + L, self.weights) - la.inner(U, R + L)
        cone = L - la.spectral_map(L - la.add_diagonal(U, self.trace_weights), torch.relu)
        return (extended_divergence(R, self.S + U) + slack + la.inner(cone, cone)).abs() / self.p

    def may_pass(self, candidate: Pair, tol: float) -> bool:
        R, U = candidate.matrix[..., 0, :, :], candidate.dual[..., 0, :, :]
        return may_be_within(R, self.S + U, tol)
