"""The graphical lasso."""

from typing import Any, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.components import has_links
from lbo.problems.base import Pair
from lbo.problems.feasibility import feasible_dual, shrink_into_box
from lbo.problems.logdet import LogDetProblem
from lbo.problems.prediction import Guess
from lbo.problems.spectral import LassoProblem
from lbo.problems.tiled import TiledProblem


class PrecisionProblem(LassoProblem, LogDetProblem):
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
    splits = True

    @classmethod
    def from_samples(
        cls, X: Any, penalty: float, floor: float | None = None, *, standardize: bool = False
    ) -> TiledProblem:
        """The problem for S = XᵀX/n of the centred X, which is never formed.

        Parameters
        ----------
        X : array, memory map or scipy.sparse matrix of shape (n, p)
        penalty, floor : float
            As for the class, but only numbers.
        standardize : bool
            Take the correlation matrix as S. The answer is then on that scale.

        Returns
        -------
        TiledProblem
            Its solution's `matrix` is a `scipy.sparse.csr_array`.
        """
        return TiledProblem.of_samples(cls, X, standardize, penalty, floor)

    @property
    def scale_free(self) -> bool:
        """Whether the smooth term keeps its form when each variable gets a unit of its own."""
        return self.floor is None

    def idle_dual(self) -> Tensor:
        return -self.S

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
        return not has_links(self.S, self.weights) or self._unpenalised

    def implied_dual(self, X: Tensor, covariance: Tensor) -> Tensor:
        """The dual point that the optimality conditions give for X, whose inverse is `covariance`.

        It is exact on the support of X, so the gap falls with the square of the error.
        """
        return torch.where(X == 0, covariance - self.S, self.weights.copysign(X))

    @property
    def _unpenalised(self) -> bool:
        return not (self.weights[..., 0, :].any() or self.weights.any())
