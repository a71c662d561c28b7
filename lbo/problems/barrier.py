"""The ℓ1-penalised covariance estimate that a logarithmic barrier keeps positive definite."""

from typing import Any, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems.base import Certificate, Pair
from lbo.problems.spectral import LassoProblem
from lbo.problems.validation import as_tensor, require_squarable

# A repaired matrix's smallest eigenvalue is at least this many roundings of its largest.
_ROUNDINGS = 32


class BarrierProblem(LassoProblem):
    """Minimise ½‖X − S‖² − τ log det X + ‖W∘X‖₁: Rothman's estimator, (1) of Li and Zhao.

    For |U| ≤ W the Lagrangian is least at the X with X − τX⁻¹ = S − U, and the dual value is
    ½‖τX⁻¹‖² − τ log det X + ⟨U, S⟩ − ½‖U‖². The relative gap is the duality gap over the
    objective without the barrier, which unlike the whole objective is never negative.

    Parameters
    ----------
    S : array or tensor of shape (..., p, p)
        Symmetric; it need not be positive semidefinite. Leading axes form a batch.
    penalty : float, or array of shape (p, p) or (..., p, p)
        One weight for all off-diagonal entries, or the symmetric non-negative matrix W.
        An infinite weight forces a zero.
    tau : float, or array of shape (...)
        The barrier's weight, in the units of S squared. The default suits a correlation matrix.
    """

    kind = "barrier"
    estimates = "covariance"
    splits = True

    def __init__(self, S: Any, penalty: Any, tau: Any = 1e-4) -> None:
        super().__init__(S, penalty)
        require_squarable(self.S)
        weight = as_tensor(tau, "tau", self.S.device)
        positive = (weight.isfinite() & (weight > 0)).all()
        if weight.shape not in ((), self.batch_shape) or not positive:
            raise ValueError(
                f"tau is {tau}, but it must be a finite number above zero (or one for each "
                "matrix of a batch). For no barrier, use CovarianceProblem."
            )
        self.tau = weight.expand(self.batch_shape).clone()

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        return torch.lerp(V, self.S, la.per_matrix(step / (1 + step)))

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        return la.logdet_prox(d, (self.tau * step / (1 + step))[..., None])

    def idle_dual(self) -> Tensor:
        return self.S.clone()

    def idle_objective(self, entries: Tensor) -> Tensor:
        return entries.square().sum((-2, -1)) / 2

    def normalized(self) -> tuple[Self, Pair]:
        unit = la.per_matrix(self.mean_variance)
        tau = self.tau / self.mean_variance**2
        return self.replace(S=self.S / unit, weights=self.weights / unit, tau=tau), Pair(unit, unit)

    def start(self, previous: Pair | None = None) -> Pair:
        """The thresholded S, with the diagonal that is optimal if nothing else survives."""
        dual = self.regularizer.project(self.S)
        la.diagonal(dual).copy_(la.diagonal(self.weights))
        matrix = self.S - dual
        la.diagonal(matrix).copy_(self.minimiser_eigenvalues(la.diagonal(matrix)))
        if previous is None or matrix.count_nonzero() == la.diagonal(matrix).numel():
            return Pair(matrix, dual)
        # S + τX⁻¹ carries over from the earlier answer, and meets the new threshold.
        return Pair(*self.regularizer.split(previous.matrix + previous.dual))

    def misfit(self, X: Tensor) -> Tensor:
        """½‖X − S‖² + ‖W∘X‖₁: the objective without the barrier."""
        return (X - self.S).square().sum((-2, -1)) / 2 + self.regularizer.value(X)

    def objective(self, X: Tensor) -> Tensor:
        """The objective, or +∞ where X is not positive definite."""
        return self.misfit(X) - self.tau * la.logdet(X)

    def minimiser_eigenvalues(self, d: Tensor, step: Tensor | float = 1.0) -> Tensor:
        """The eigenvalues of the X that minimises the Lagrangian, from those of S − U.

        This is the prox of the barrier alone, with step 1 unless another is given.
        """
        return la.logdet_prox(d, (self.tau * step)[..., None])

    def dual_value(self, U: Tensor, eigenvalues: Tensor | None = None) -> Tensor:
        """The lower bound that |U| ≤ W gives. Pass the eigenvalues of S − U if they are known."""
        d = la.eigenvalues(self.S - U) if eigenvalues is None else eigenvalues
        x, tau = self.minimiser_eigenvalues(d), self.tau[..., None]
        return la.inner(U, self.S - U / 2) + ((tau / x).square() / 2 - tau * x.log()).sum(-1)

    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        """An indefinite matrix is repaired, so the gap is finite and can be trained on as it is."""
        logdet = la.logdet(matrix)
        if not logdet.isfinite().all():
            shift = torch.where(logdet.isfinite()[..., None], 0.0, self._shift(matrix))
            matrix = la.add_diagonal(matrix, shift)
            logdet = la.logdet(matrix)
        dual, misfit = self.regularizer.project(dual), self.misfit(matrix)
        objective = misfit - self.tau * logdet
        return Certificate(matrix, dual, objective, self.dual_value(dual), scale=misfit)

    def _shift(self, X: Tensor) -> Tensor:
        """The δ, of shape (..., 1), at which X + δI is best if only its lowest eigenvalue counts.

        A shift, unlike a spectral map, keeps the zeros.
        """
        d = la.eigenvalues(X)
        slope = la.diagonal(X - self.S + self.weights).mean(-1, keepdim=True)
        lowest = la.logdet_prox(d[..., :1] - slope, self.tau[..., None] / self.p)
        resolution = _ROUNDINGS * torch.finfo(X.dtype).eps * d.abs().amax(-1, keepdim=True)
        return torch.maximum(lowest, resolution) - d[..., :1]
