"""The positive definite ℓ1-penalised covariance estimate."""

import math
from typing import Any, Self

from torch import Tensor

from lbo import linalg as la
from lbo.linalg.rounding import LARGE
from lbo.problems.base import Certificate, Pair
from lbo.problems.least_squares import LeastSquaresProblem
from lbo.problems.spectral import LassoProblem
from lbo.problems.tiled import TiledProblem

# A matrix below the floor may undercut the minimum, which pays for part of its lift.
_SCREEN_SLACK = 1.5


class CovarianceProblem(LassoProblem, LeastSquaresProblem):
    """Minimise ½‖X − S‖² + ‖W∘X‖₁ subject to floor·I ⪯ X ⪯ ceiling·I.

    The dual value of |U| ≤ W is ½‖Π(S − U) − (S − U)‖² + ⟨U, S⟩ − ½‖U‖², where Π clips
    eigenvalues to the limits. The relative gap is the duality gap over the objective.

    Parameters
    ----------
    S : array or tensor of shape (..., p, p)
        Symmetric; it need not be positive semidefinite. Leading axes form a batch.
    penalty : float, or array of shape (p, p) or (..., p, p)
        One weight for all off-diagonal entries, or the symmetric non-negative matrix W.
        An infinite weight forces a zero.
    floor : float, optional
        The smallest eigenvalue allowed. By default 1e-5 times the mean variance.
    ceiling : float, optional
        The largest eigenvalue allowed. By default there is none.
    """

    kind = "covariance"
    splits = True

    @classmethod
    def from_samples(
        cls,
        X: Any,
        penalty: float,
        floor: float | None = None,
        ceiling: float | None = None,
        *,
        standardize: bool = False,
    ) -> TiledProblem:
        """The problem for an S that is never formed, as in `PrecisionProblem.from_samples`."""
        return TiledProblem.of_samples(cls, X, standardize, penalty, floor, ceiling)

    def idle_dual(self) -> Tensor:
        return self.S.clone()

    def idle_objective(self, entries: Tensor) -> Tensor:
        return la.inner(entries, entries) / 2

    def normalized(self) -> tuple[Self, Pair]:
        unit = self.mean_variance
        factor = la.per_matrix(unit)
        scaled = self.replace(
            S=self.S / factor,
            weights=self.weights / factor,
            floor=self.floor / unit,
            ceiling=None if self.ceiling is None else self.ceiling / unit,
        )
        return scaled, Pair(factor, factor)

    def start_may_be_optimal(self) -> bool:
        return self.within_limits(self.regularizer.split(self.S)[0])

    def thresholded(self) -> Certificate | None:
        """The thresholded S with its certificate if it is within the limits, and so the answer.

        S − U is that same matrix, so the limits add nothing to the dual value.
        """
        X, U = self.regularizer.split(self.S)
        if not self.within_limits(X):
            return None
        objective = self.objective(X)
        return Certificate(X, U, objective, self.free_dual_value(U), scale=objective)

    def affordable_shift(self, allowance: float, trace: float) -> float:
        """`affordable_shift` for this many variables."""
        return affordable_shift(allowance, trace, self.p)

    def may_pass(self, candidate: Pair, tol: float) -> bool:
        """False if one Cholesky factorisation shows that the lift onto the floor costs too much."""
        if self.batch_shape or self.p < LARGE:
            return True
        X, U = candidate
        allowance = _SCREEN_SLACK * tol * float(self.objective(X))
        shift = self.affordable_shift(allowance, float(X.trace() + U.trace() - self.S.trace()))
        return bool(la.clears(X, self.floor - shift))


def affordable_shift(allowance: float, trace: float, p: int) -> float:
    """The δ at which X + δI costs `allowance` more than X: δ·trace + pδ²/2.

    `trace` is that of X + U − S, the multiplier of the floor.
    """
    allowance, trace = max(allowance, 0.0), max(trace, 0.0)
    return 2 * allowance / (trace + math.sqrt(trace**2 + 2 * p * allowance) or 1.0)
