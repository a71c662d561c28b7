"""The nearest covariance matrix within limits on its eigenvalues, under any penalty."""

from typing import Any

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems.base import Certificate, Pair
from lbo.problems.spectral import LinearisedProx, SpectralProblem
from lbo.problems.validation import eigenvalue_limit, require_squarable

# Of the mean variance: far above rounding, and far below any sampling error.
DEFAULT_FLOOR = 1e-5


class LeastSquaresProblem(SpectralProblem):
    """Minimise ½‖X − S‖² + R(X) subject to floor·I ⪯ X ⪯ ceiling·I.

    Subclass it, and give R as `regularizer`. With Π the clip of eigenvalues to the limits, the
    dual value is ½‖Π(S − U) − (S − U)‖² + ⟨U, S⟩ − ½‖U‖² − R*(U). The relative gap is the duality
    gap over the objective. The parameters are those of `CovarianceProblem`.
    """

    estimates = "covariance"
    floor: Tensor

    def __init__(self, S: Any, penalty: Any, floor: Any = None, ceiling: Any = None) -> None:
        super().__init__(S, penalty)
        require_squarable(self.S)
        if floor is None:
            self.floor = DEFAULT_FLOOR * self.mean_variance
        else:
            self.floor = eigenvalue_limit(floor, "floor", self.S)
        if ceiling is not None:
            self.ceiling = eigenvalue_limit(ceiling, "ceiling", self.S)
            if (self.ceiling <= self.floor).any():
                raise ValueError(
                    f"The ceiling, {ceiling}, is not above the floor, {self.floor.tolist()}. "
                    "Raise the ceiling or lower the floor."
                )

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        return torch.lerp(self.S, V, la.per_matrix(1 / (1 + step)))

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        return d

    def linearised_prox(self, V: Tensor, step: Tensor) -> LinearisedProx:
        X, Q, K = super().linearised_prox(V, step)
        return LinearisedProx(
            X, Q, K / la.per_matrix(1 + step.float())
        )  # V's share of the argument.

    def start(self, previous: Pair | None = None) -> Pair:
        """The penalty's prox at S, which is the answer if it is within the limits."""
        unlimited = Pair(*self.regularizer.split(self.S))
        if previous is None or self.within_limits(unlimited.matrix):
            return unlimited
        # What the limits added to S in the earlier answer carries over; the penalty is new.
        return Pair(*self.regularizer.split(previous.matrix + previous.dual))

    def objective(self, X: Tensor) -> Tensor:
        """½‖X − S‖² + R(X), whether or not X is within the limits."""
        misfit = la.reduce_entries(lambda x, s: (x - s).square(), X, self.S)
        return self.total(misfit) / 2 + self.total(self.regularizer.value(X))

    def minimiser_eigenvalues(self, d: Tensor, step: Tensor | float = 1.0) -> Tensor:
        """The eigenvalues of the X that minimises the Lagrangian, from those of S − U.

        This is the prox of the limits, which is the same for every step.
        """
        return self.limit(d)

    def free_dual_value(self, U: Tensor) -> Tensor:
        """⟨U, S⟩ − ½‖U‖²: the dual value if there were no limits."""
        return self.total(la.reduce_entries(lambda u, s: u * s.add(u, alpha=-0.5), U, self.S))

    def dual_value(self, U: Tensor, eigenvalues: Tensor | None = None) -> Tensor:
        """The dual value where R*(U) = 0. Pass the eigenvalues of S − U if they are known."""
        value = self.free_dual_value(U)
        if eigenvalues is None:
            shifted = self.S - U
            if self.within_limits(shifted):
                return value
            eigenvalues = la.eigenvalues(shifted, overwrite=True)
        return value + self.total((self.limit(eigenvalues) - eigenvalues).square()) / 2

    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        dual, conjugate = self.dual_point(matrix, dual)
        matrix = self._into_limits(matrix)
        objective = self.objective(matrix)
        bound = self.dual_value(dual) - conjugate
        return Certificate(matrix, dual, objective, bound, scale=objective)

    def within_limits(self, A: Tensor) -> bool:
        """Whether Cholesky factorisations show every eigenvalue to lie strictly within them."""
        if not la.clears(A, self.floor).all():
            return False
        return self.ceiling is None or bool(la.clears(-A, -self.ceiling).all())

    def _into_limits(self, X: Tensor) -> Tensor:
        """aX + bI with its spectrum within the limits: unlike clipping, this keeps the zeros."""
        if self.within_limits(X):
            return X
        spectrum = la.eigenvalues(X)
        ends = spectrum[..., [0, -1]]
        low, target = ends[..., :1], self.limit(ends)
        if self.ceiling is None:
            return la.add_diagonal(X, target[..., :1] - low)
        width = ends.diff()
        slope = torch.where(width > 0, target.diff() / width, 1.0)
        return la.add_diagonal(X * slope[..., None], target[..., :1] - slope * low)
