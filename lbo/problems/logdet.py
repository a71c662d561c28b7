"""The Gaussian likelihood of a precision matrix, under any penalty."""

from typing import Any

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg import lapack
from lbo.penalties import L1
from lbo.problems.base import Certificate, Pair
from lbo.problems.scoring import lasso_values
from lbo.problems.spectral import SpectralProblem
from lbo.problems.validation import eigenvalue_limit, refuse

# Below this eigenvalue, on the correlation scale, a loss continues the logarithm as a line.
_KNOT = 1e-3
# A subclass that redefines any of these is not scored by the kernels.
_SCORING = ("objective", "dual_value", "dual_point", "_all_but_logdet")


class LogDetProblem(SpectralProblem):
    """Minimise tr(SX) − log det X + R(X), subject to X ⪰ floor·I if a floor is given.

    Subclass it, and give R as `regularizer`. Without a floor the dual value is
    log det(S + U) + p − R*(U). The relative gap is the duality gap over p, for each block.
    The parameters are those of `PrecisionProblem`.
    """

    estimates = "precision"

    def __init__(self, S: Any, penalty: Any, floor: Any = None) -> None:
        super().__init__(S, penalty)
        if not self.variances.all():
            remedy = "A constant variable has no finite precision: remove it."
            refuse(torch.diag_embed(self.variances == 0), self.S, "S", remedy)
        if floor is not None:
            self.floor = eigenvalue_limit(floor, "floor", self.S)

    @property
    def variances(self) -> Tensor:
        """The diagonal of S + W, of shape (..., p). Under ℓ1 it is that of X⁻¹ at the optimum."""
        return la.diagonal(self.S) + la.diagonal(self.weights)

    @property
    def natural_step(self) -> Tensor:
        return self.variances.reshape(*self.batch_shape, -1).mean(-1) ** -2

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        return V - la.per_matrix(step) * self.S

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        return la.logdet_prox(d, step[..., None])

    def start(self, previous: Pair | None = None) -> Pair:
        """A diagonal matrix, with as much of the off-diagonal of −S as the penalty allows."""
        if previous is not None:
            return previous
        matrix = torch.diag_embed(self.limit(1 / self.variances))
        off_diagonal = torch.diag_embed(la.diagonal(self.S)) - self.S
        return Pair(matrix, self.dual_point(matrix, off_diagonal)[0])

    def objective(self, X: Tensor) -> Tensor:
        """tr(SX) − log det X + R(X), or +∞ where X is not positive definite."""
        return self._all_but_logdet(X) - self.total(la.logdet(X))

    def dual_value(self, U: Tensor) -> Tensor:
        """The dual value where R*(U) = 0, or −∞ where S + U is not positive definite."""
        if self.floor is None:
            return self.total(la.logdet(self.S + U, overwrite=True) + self.p)
        d = torch.linalg.eigvalsh(self.S + U)
        x = self.limit(1 / d)
        return self.total(torch.where(d[..., 0] > 0, (d * x - x.log()).sum(-1), -torch.inf))

    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        if self._suits_kernels(matrix, dual):
            values = lasso_values(self.S, self.weights, matrix, dual)
            if values is not None:
                return Certificate(matrix, dual, *values, torch.full_like(values[0], self.p))
        if self.floor is not None and not la.clears(matrix, self.floor).all():
            lowest = torch.linalg.eigvalsh(matrix)[..., :1]
            matrix = la.add_diagonal(matrix, self.limit(lowest) - lowest)
        dual, conjugate = self.dual_point(matrix, dual)
        objective = self.objective(matrix)
        scale = torch.full_like(objective, self._size)
        return Certificate(matrix, dual, objective, self.dual_value(dual) - conjugate, scale)

    def repaired(self, matrix: Tensor) -> Tensor:
        """Raise the diagonal until the least eigenvalue, on the correlation scale, is 1/p.

        No inverse of a correlation matrix has a smaller one.
        """
        lowest = torch.linalg.eigvalsh(matrix * la.outer(self.variances.sqrt()))[..., :1]
        lift = torch.where(lowest > 0, 0, 1 / self.p - lowest)
        return la.add_diagonal(matrix, lift / self.variances)

    def _differentiable_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        """The true gap, continued to matrices that are not positive definite."""
        dual, conjugate = self.dual_point(matrix, dual)
        if self.floor is None:
            smooth_bound = extended_logdet(self.S + dual) + self.p
        else:
            lowest = torch.linalg.eigvalsh(matrix)[..., :1]
            matrix = la.add_diagonal(matrix, self.limit(lowest) - lowest)
            d = torch.linalg.eigvalsh(self.S + dual)
            x = self.limit(1 / d.clamp(min=_KNOT))
            smooth_bound = (d * x - x.log()).sum(-1)
        spectral_terms = self.total(extended_logdet(matrix) + smooth_bound)
        return (self._all_but_logdet(matrix) + conjugate - spectral_terms).abs() / self._size

    @property
    def _size(self) -> int:
        return self.p * torch.Size(self.block_shape).numel()

    def _suits_kernels(self, matrix: Tensor, dual: Tensor) -> bool:
        """Whether this is the plain graphical lasso, in a solve that runs on the CPU's kernels."""
        if not lapack.is_active() or self.floor is not None or self.block_shape:
            return False
        penalty = self.regularizer
        return (
            type(penalty) is L1
            and penalty.weights is self.weights
            and all(getattr(type(self), f) is getattr(LogDetProblem, f) for f in _SCORING)
            and all(A.is_cpu and A.dtype == torch.float64 for A in (self.S, matrix, dual))
            and matrix.shape == dual.shape == self.S.shape
            and not torch.is_grad_enabled()
        )

    def _all_but_logdet(self, X: Tensor) -> Tensor:
        return self.total(la.inner(self.S, X)) + self.total(self.regularizer.value(X))


def extended_logdet(A: Tensor) -> Tensor:
    """log det A; if A is not definite, the logarithm continues along its tangent at `_KNOT`."""
    if la.is_definite(A).all():
        return la.logdet(A)
    d = torch.linalg.eigvalsh(A)
    clipped = torch.where(d[..., :1] > 0, d, d.clamp(min=_KNOT))
    return (clipped.log() + (d - clipped) / _KNOT).sum(-1)
