"""The adjoint of a precision whose floor does not bind: a system on the support of X.

There X⁻¹ = C = S + W∘sign X, so C dX C = −(dS + dW∘sign X) on the support. The adjoint V is zero
elsewhere, and solves C V C = G on it.
"""

from torch import Tensor

from lbo import linalg as la
from lbo.solvers.adjoint.conjugate_gradients import Outcome, System, solve_system
from lbo.solvers.adjoint.sweeps import sweep_adjoint

# A sweep's cost grows with the square of the density, while the preconditioner gets better.
_SWEEPS_UP_TO = 0.6


def support_adjoint(X: Tensor, support: Tensor, G: Tensor, tol: float) -> Outcome:
    """V, and the residual to which it was found."""
    if X.is_cpu and X.ndim == 2 and support.count_nonzero() <= _SWEEPS_UP_TO * X.numel():
        outcome = sweep_adjoint(X, support, G, tol)
        if outcome.residual <= tol:
            return outcome
    return solve_system(_OnSupport(X, la.inverse(X), support, G), tol)


class _OnSupport(System):
    """The preconditioner R ↦ X R X is the inverse that a full support would have.

    It is never below the true inverse, so the preconditioned residual bounds the error of V.
    """

    def __init__(self, X: Tensor, C: Tensor, support: Tensor, G: Tensor) -> None:
        self.X, self.C, self.support, self.b = X, C, support, G * support

    def apply(self, x: Tensor) -> Tensor:
        return la.symmetrize(self.C @ x @ self.C).mul_(self.support)

    def precondition(self, residual: Tensor) -> Tensor:
        return la.symmetrize(self.X @ residual @ self.X).mul_(self.support)
