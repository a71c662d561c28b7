"""The banded Toeplitz precision estimate."""

import math
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.toeplitz import band_counts, band_sums, toeplitz
from lbo.problems.base import Certificate, Pair, Problem, UnboundedError
from lbo.problems.validation import as_tensor, penalty_weights, refuse, require_squarable


class ToeplitzProblem(Problem):
    """Minimise tr(SX) − μ log det X + Σₖ λₖ|xₖ| over X = 𝒯x: problem (P₀) of Jia et al.

    𝒯x is the symmetric matrix with xₖ at distance k ≤ `bandwidth` from the diagonal, so x is
    the start of the answer's first row. A matrix U is dual feasible if its sums at each distance
    satisfy |𝒯*U| ≤ λ. Its value is μ log det(S + U) + pμ(1 − log μ), and μX⁻¹ = S + U at the
    optimum. The relative gap is the duality gap over p.

    Parameters
    ----------
    S : array or tensor of shape (..., p, p)
        Symmetric, with its variables in their natural order, such as time. It may be singular.
    penalty : float, or array of shape (bandwidth + 1,) or (p, p)
        λ. As in the paper, one number applies to every coefficient, x₀ included, and each
        counts once however many entries it fills. A matrix W stands for ‖W∘X‖₁, so λ = 𝒯*W.
        An infinite weight forces a zero.
    bandwidth : int
        The largest distance from the diagonal at which X may be non-zero, from 0 to p − 1.
    mu : float
        The weight μ of the log determinant.

    Attributes
    ----------
    weights : Tensor of shape (..., bandwidth + 1)
        λ.
    """

    kind = "toeplitz"
    estimates = "precision"
    bandwidth: int
    mu: float
    weights: Tensor

    def __init__(self, S: Any, penalty: Any, bandwidth: int, mu: float = 1.0) -> None:
        super().__init__(S)
        require_squarable(self.S)
        if not (isinstance(bandwidth, Integral) and 0 <= bandwidth < self.p):
            raise ValueError(
                f"bandwidth is {bandwidth!r}, but with {self.p} variables it must be a whole "
                f"number from 0 to {self.p - 1}."
            )
        if not (isinstance(mu, Real) and 0 < float(mu) < math.inf):
            raise ValueError(f"mu is {mu!r}, but it must be a finite number above zero. Try 1.")
        self.bandwidth, self.mu = int(bandwidth), float(mu)
        self.weights = self._checked_weights(as_tensor(penalty, "penalty", self.S.device))
        if not self.variance.all():
            raise ValueError(
                "Every variance in S is zero and so is the penalty, so the precision is infinite. "
                "Check how S was computed."
            )

    @cached_property
    def sums(self) -> Tensor:
        """𝒯*S, which is all that the objective needs of S."""
        return band_sums(self.S, self.bandwidth)

    @property
    def counts(self) -> Tensor:
        """The diagonal of 𝒯*𝒯, of shape (bandwidth + 1,)."""
        return band_counts(self.S, self.bandwidth)

    @property
    def variance(self) -> Tensor:
        """The mean of the diagonal of S + U at the optimum."""
        return (self.sums[..., 0] + self.weights[..., 0]) / self.p

    def coefficients(self, X: Tensor) -> Tensor:
        """The x of X = 𝒯x."""
        return X[..., 0, : self.bandwidth + 1]

    def linear_terms(self, x: Tensor) -> Tensor:
        """tr(S·𝒯x) + Σₖ λₖ|xₖ|."""
        return (self.sums * x + torch.where(x == 0, 0.0, self.weights) * x.abs()).sum(-1)

    def objective(self, X: Tensor) -> Tensor:
        """The objective of a banded Toeplitz X, or +∞ where it is not positive definite."""
        return self.linear_terms(self.coefficients(X)) - self.mu * la.logdet(X)

    def dual_value(self, U: Tensor) -> Tensor:
        """The lower bound that |𝒯*U| ≤ λ gives, or −∞ where S + U is not positive definite."""
        return self.mu * (la.logdet(self.S + U) + self.p * (1 - math.log(self.mu)))

    def aligned_dual(self, U: Tensor, x: Tensor) -> Tensor:
        """The feasible point nearest to U with 𝒯*U = λ·sign(x) on the support of x.

        With it the gap falls with the square of the error.
        """
        sums = band_sums(U, self.bandwidth)
        target = torch.where(x == 0, la.clip(sums, self.weights), self.weights.copysign(x))
        return U + toeplitz((target - sums) / self.counts, self.p)

    def start(self, previous: Pair | None = None) -> Pair:
        """A multiple of I, and S shrunk toward one; the answer if no |𝒯*S|ₖ exceeds λₖ."""
        matrix = toeplitz((self.mu / self.variance)[..., None], self.p)
        room = (self.weights / self.sums.abs()).nan_to_num(nan=1.0)
        room[..., 0] = 1.0
        shrinkage = room.amin(-1, keepdim=True)
        lift = (shrinkage * self.sums[..., :1] + self.weights[..., :1]) / self.p
        dual = la.add_diagonal(-shrinkage[..., None] * self.S, lift)
        if previous is None:
            return Pair(matrix, dual)
        x = self.coefficients(previous.matrix).masked_fill(self.weights.isinf(), 0)
        warm = Pair(toeplitz(x, self.p), self.aligned_dual(previous.dual, x))
        return Pair(
            la.choose(self.objective(warm.matrix) < self.objective(matrix), warm.matrix, matrix),
            la.choose(self.dual_value(warm.dual) > self.dual_value(dual), warm.dual, dual),
        )

    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        """Only the first row of `matrix` is read, so the answer is exactly Toeplitz."""
        x = self.coefficients(matrix)
        matrix = toeplitz(x, self.p)
        objective = self.objective(matrix)
        self.refuse_ray(x, objective.isfinite())
        dual = self.aligned_dual(dual, torch.zeros_like(x))
        scale = torch.full_like(objective, self.p)
        return Certificate(matrix, dual, objective, self.dual_value(dual), scale)

    def refuse_ray(self, x: Tensor, definite: Tensor | bool = True) -> None:
        """Raise if the objective falls without end along the positive definite 𝒯x."""
        if ((self.linear_terms(x) <= 0) & definite).any():
            raise UnboundedError(
                "The Toeplitz problem is unbounded: S is indefinite or singular along a banded "
                "Toeplitz matrix. Use a larger penalty or a smaller bandwidth."
            )

    def _checked_weights(self, penalty: Tensor) -> Tensor:
        width = self.bandwidth + 1
        if penalty.ndim >= 2:
            return band_sums(penalty_weights(penalty, self.S), self.bandwidth)
        if penalty.shape not in ((), (width,)):
            raise ValueError(
                f"The penalty has {len(penalty)} entries, but bandwidth {self.bandwidth} has "
                f"{width} coefficients. Pass one number, or a weight for each coefficient."
            )
        weights = penalty.expand(width).clone()
        remedy = "Weights must not be negative or NaN; use 0 for no penalty."
        refuse(~(weights >= 0), weights, "penalty", remedy)
        remedy = "A positive definite matrix has no zero on its diagonal: use a finite weight."
        refuse(weights[:1].isinf(), weights, "penalty", remedy)
        return weights.expand(*self.batch_shape, width)
