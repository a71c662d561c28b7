"""The graphical lasso."""

from typing import Any, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems.base import Certificate, Guess, Pair, SpectralProblem
from lbo.problems.feasibility import feasible_dual, shrink_into_box
from lbo.problems.validation import eigenvalue_limit, refuse


class PrecisionProblem(SpectralProblem):
    """Minimise tr(SX) − log det X + ‖W∘X‖₁, subject to X ⪰ floor·I if a floor is given.

    Without a floor, the dual value of |U| ≤ W is log det(S + U) + p, and X⁻¹ = S + U at the
    optimum. The relative gap is the duality gap over p.

    Parameters
    ----------
    S : array or tensor of shape (..., p, p)
        Symmetric. It may be singular or indefinite as long as some S + U is positive definite;
        otherwise there is no minimum, and solving raises ValueError. Leading axes form a batch.
    penalty : float, or array of shape (p, p) or (..., p, p)
        One weight for all off-diagonal entries, or the symmetric non-negative matrix W.
        An infinite weight forces a zero.
    floor : float, optional
        The smallest eigenvalue allowed. By default there is none.
    """

    kind = "precision"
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
        """The diagonal of S + U at the optimum, of shape (..., p)."""
        return la.diagonal(self.S) + la.diagonal(self.weights)

    @property
    def scale_free(self) -> bool:
        return self.floor is None

    @property
    def natural_step(self) -> Tensor:
        return self.variances.mean(-1) ** -2

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        return V - la.per_matrix(step) * self.S

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        return la.logdet_prox(d, step[..., None])

    def idle_dual(self) -> Tensor:
        return -self.S

    def idle_objective(self, entries: Tensor) -> Tensor:
        return entries.new_zeros(entries.shape[:-2])

    def normalized(self) -> tuple[Self, Pair]:
        """Each variable gets variance 1. A floor allows only one common change of units."""
        if self.floor is None:
            factor, floor = la.outer(self.variances.sqrt()), None
        else:
            unit = self.variances.mean(-1)
            factor, floor = la.per_matrix(unit), self.floor * unit
        scaled = self.replace(S=self.S / factor, weights=self.weights / factor, floor=floor)
        return scaled, Pair(1 / factor, factor)

    def start(self, previous: Pair | None = None) -> Pair:
        """A diagonal matrix, which is the answer if no off-diagonal exceeds W; or S⁻¹ if W = 0."""
        if previous is None or self._unpenalised:
            dual = feasible_dual(self.S, self.weights)
            if self._unpenalised:
                return Pair(la.inverse(self.S), dual)
            return Pair(torch.diag_embed(self.limit(1 / self.variances)), dual)
        if isinstance(previous, Guess):
            return previous
        dual = shrink_into_box(previous.dual, self.weights)
        feasible = la.is_definite(self.S + dual, overwrite=True)
        if not feasible.all():
            dual = la.choose(feasible, dual, feasible_dual(self.S, self.weights))
        x, warm = self.limit(1 / self.variances), previous.matrix
        usable = self.objective(warm) < (x * self.variances - x.log()).sum(-1)
        return Pair(warm if usable.all() else la.choose(usable, warm, torch.diag_embed(x)), dual)

    def start_may_be_optimal(self) -> bool:
        def exceeds(s: Tensor, w: Tensor) -> Tensor:
            return (s.abs() - w).relu_().sign_()

        on_diagonal = exceeds(la.diagonal(self.S), la.diagonal(self.weights)).sum()
        diagonal = la.reduce_entries(exceeds, self.S, self.weights).sum() == on_diagonal
        return bool(diagonal) or self._unpenalised

    def objective(self, X: Tensor) -> Tensor:
        """tr(SX) − log det X + ‖W∘X‖₁, or +∞ where X is not positive definite."""
        return self._linear_terms(X) - la.logdet(X)

    def dual_value(self, U: Tensor) -> Tensor:
        """The lower bound that |U| ≤ W gives, or −∞ where S + U is not positive definite."""
        if self.floor is None:
            return la.logdet(self.S + U, overwrite=True) + self.p
        d = torch.linalg.eigvalsh(self.S + U)
        x = self.limit(1 / d)
        return torch.where(d[..., 0] > 0, (d * x - x.log()).sum(-1), -torch.inf)

    def implied_dual(self, X: Tensor, covariance: Tensor) -> Tensor:
        """The dual point that the optimality conditions give for X, whose inverse is `covariance`.

        It is exact on the support of X, so the gap falls with the square of the error.
        """
        return torch.where(X == 0, covariance - self.S, self.weights.copysign(X))

    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        if self.floor is not None and not la.clears(matrix, self.floor).all():
            lowest = torch.linalg.eigvalsh(matrix)[..., :1]
            matrix = la.add_diagonal(matrix, self.limit(lowest) - lowest)
        dual = la.into_box(dual, self.weights)
        objective = self.objective(matrix)
        scale = torch.full_like(objective, self.p)
        return Certificate(matrix, dual, objective, self.dual_value(dual), scale)

    def training_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        """The true gap without a floor; where that is infinite, a finite stand-in for it."""
        covariance = self.S + la.clip(dual, self.weights)
        logdets = _extended_logdet(matrix) + _extended_logdet(covariance)
        return ((self._linear_terms(matrix) - logdets) / self.p - 1).abs()

    @property
    def _unpenalised(self) -> bool:
        return not (self.weights[..., 0, :].any() or self.weights.any())

    def _linear_terms(self, X: Tensor) -> Tensor:
        return la.inner(self.S, X) + la.weighted_l1(X, self.weights)


def _extended_logdet(A: Tensor, knot: float = 1e-3) -> Tensor:
    """log det A; if A is not definite, the logarithm continues along its tangent at `knot`."""
    if la.is_definite(A).all():
        return la.logdet(A)
    d = torch.linalg.eigvalsh(A)
    clipped = torch.where(d[..., :1] > 0, d, d.clamp(min=knot))
    return (clipped.log() + (d - clipped) / knot).sum(-1)
