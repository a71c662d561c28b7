"""The positive definite ℓ1-penalised covariance estimate."""

import math
from typing import Any, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems.base import Certificate, Pair, SpectralProblem
from lbo.problems.validation import eigenvalue_limit

_DEFAULT_FLOOR = 1e-5
# From this size on, the screen costs far less than a certificate's two sets of eigenvalues.
_SCREEN_FROM = 200
# A matrix below the floor may undercut the minimum, which pays for part of its lift.
_SCREEN_SLACK = 1.5


class CovarianceProblem(SpectralProblem):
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
    estimates = "covariance"
    floor: Tensor

    def __init__(self, S: Any, penalty: Any, floor: Any = None, ceiling: Any = None) -> None:
        super().__init__(S, penalty)
        if floor is None:
            self.floor = _DEFAULT_FLOOR * self.mean_variance
        else:
            self.floor = eigenvalue_limit(floor, "floor", self.S)
        if ceiling is not None:
            self.ceiling = eigenvalue_limit(ceiling, "ceiling", self.S)
            if (self.ceiling <= self.floor).any():
                raise ValueError(
                    f"The ceiling, {ceiling}, is not above the floor, {self.floor.tolist()}. "
                    "Raise the ceiling or lower the floor."
                )

    @property
    def natural_step(self) -> Tensor:
        return self.S.new_ones(self.batch_shape)

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        return torch.lerp(self.S, V, la.per_matrix(1 / (1 + step)))

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        return d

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

    def start(self, previous: Pair | None = None) -> Pair:
        """The thresholded S, which is the answer if it is within the limits."""
        dual = la.clip(self.S, self.weights)
        thresholded = self.S - dual
        if previous is None or self._within_limits(thresholded):
            return Pair(thresholded, dual)
        # What the limits added to S in the earlier answer carries over; the threshold is new.
        shifted = previous.matrix + previous.dual
        dual = la.clip(shifted, self.weights)
        return Pair(shifted - dual, dual)

    def start_may_be_optimal(self) -> bool:
        return self._within_limits(la.soft_threshold(self.S, self.weights))

    def objective(self, X: Tensor) -> Tensor:
        """½‖X − S‖² + ‖W∘X‖₁, whether or not X is within the limits."""
        misfit = la.reduce_entries(lambda x, s: (x - s).square(), X, self.S)
        return misfit / 2 + la.weighted_l1(X, self.weights)

    def minimiser_eigenvalues(self, d: Tensor) -> Tensor:
        """The eigenvalues of the X that minimises the Lagrangian, from those of S − U."""
        return self.limit(d)

    def free_dual_value(self, U: Tensor) -> Tensor:
        """⟨U, S⟩ − ½‖U‖²: the dual value if there were no limits."""
        return la.reduce_entries(lambda u, s: u * torch.add(s, u, alpha=-0.5), U, self.S)

    def dual_value(self, U: Tensor, eigenvalues: Tensor | None = None) -> Tensor:
        """The lower bound that |U| ≤ W gives. Pass the eigenvalues of S − U if they are known."""
        value = self.free_dual_value(U)
        if eigenvalues is None:
            shifted = self.S - U
            if self._within_limits(shifted):
                return value
            eigenvalues = torch.linalg.eigvalsh(shifted)
        return value + (self.limit(eigenvalues) - eigenvalues).square().sum(-1) / 2

    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        matrix, dual = self._into_limits(matrix), la.into_box(dual, self.weights)
        objective = self.objective(matrix)
        return Certificate(matrix, dual, objective, self.dual_value(dual), scale=objective)

    def affordable_shift(self, allowance: float, trace: float) -> float:
        """The δ at which X + δI costs `allowance` more than X: δ·trace + pδ²/2.

        `trace` is that of X + U − S, the multiplier of the floor.
        """
        allowance, trace = max(allowance, 0.0), max(trace, 0.0)
        return 2 * allowance / (trace + math.sqrt(trace**2 + 2 * self.p * allowance) or 1.0)

    def may_pass(self, candidate: Pair, tol: float) -> bool:
        """False if one Cholesky factorisation shows that the lift onto the floor costs too much."""
        if self.batch_shape or self.p < _SCREEN_FROM:
            return True
        X, U = candidate
        allowance = _SCREEN_SLACK * tol * float(self.objective(X))
        shift = self.affordable_shift(allowance, float(X.trace() + U.trace() - self.S.trace()))
        return bool(la.clears(X, self.floor - shift))

    def _within_limits(self, A: Tensor) -> bool:
        if not la.clears(A, self.floor).all():
            return False
        return self.ceiling is None or bool(la.clears(-A, -self.ceiling).all())

    def _into_limits(self, X: Tensor) -> Tensor:
        """aX + bI with its spectrum within the limits: unlike clipping, this keeps the zeros."""
        if self._within_limits(X):
            return X
        spectrum = torch.linalg.eigvalsh(X)
        ends = spectrum[..., [0, -1]]
        low, target = ends[..., :1], self.limit(ends)
        if self.ceiling is None:
            return la.add_diagonal(X, target[..., :1] - low)
        width = ends.diff()
        slope = torch.where(width > 0, target.diff() / width, 1.0)
        return la.add_diagonal(X * slope[..., None], target[..., :1] - slope * low)
