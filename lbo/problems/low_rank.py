"""The Lq-penalised estimate of a covariance matrix as a low-rank plus a sparse part."""

import math
from numbers import Real
from typing import Any

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.penalties.lq import lq_norm, lq_spectral, lq_threshold
from lbo.problems.base import Pair
from lbo.problems.least_squares import DEFAULT_FLOOR
from lbo.problems.low_rank_parts import PartsProblem, Stationarity, nonzero_eigenvalues
from lbo.problems.validation import eigenvalue_limit

# The paper's ℓ. Any value above 1 will do, and the nearer to 1 the fewer points are stationary.
LIPSCHITZ = 1.05
_MOST_FACTOR_STEPS = 20
_FACTOR_TOLERANCE = 0.05


class LowRankSparseProblem(PartsProblem):
    """Minimise ½‖L + R − S‖² + λ·Σ eig(L)^q + Σ Wᵤᵥ|Rᵤᵥ|^q over L ⪰ 0 and R ⪰ floor·I.

    This is (7) of Wang et al., where the sparse part R is called S. It is not convex, so an
    answer is a stationary point that may not be the global minimum, and it has no duality gap.
    With G = L + R − S, the multiplier Λ of the floor as `dual`, and Π the projection onto
    R ⪰ floor·I, its `residual` is the largest of these Frobenius norms, over that of S:

    - L − prox(L − G/ℓ), with ℓ = 1.05: condition (9);
    - G + qW|R|^(q − 1)·sign(R) − Λ where R is not zero: condition (10);
    - R − Π(R − Λ), which vanishes if Λ is positive semidefinite and complementary to R.

    Parameters
    ----------
    S : array or tensor of shape (..., p, p)
        Symmetric; it need not be positive semidefinite. Leading axes form a batch.
    penalty : float, or array of shape (p, p) or (..., p, p)
        One weight for all off-diagonal entries, or the symmetric non-negative matrix W, whose
        diagonal is not used. An infinite weight forces a zero.
    rank_penalty : float
        λ. Infinity forces L = 0.
    q : float
        The exponent, strictly between 0 and 1.
    floor : float, optional
        The smallest eigenvalue of R. By default 1e-5 times the mean variance, which makes the
        estimate invertible. The paper has 0.
    factors_first : bool
        Always start from a fitted L. By default the start is that or the thresholded S, whichever
        has the lower objective; under a light penalty that can leave strong factors in R.
    """

    kind = "low_rank"
    estimates = "covariance"

    def __init__(
        self,
        S: Any,
        penalty: Any,
        rank_penalty: Any,
        q: float = 0.5,
        floor: Any = None,
        *,
        factors_first: bool = False,
    ) -> None:
        super().__init__(S, penalty, rank_penalty)
        self.q, self.factors_first = checked_exponent(q), factors_first
        if floor is None:
            self.floor = DEFAULT_FLOOR * self.mean_variance
        else:
            self.floor = eigenvalue_limit(floor, "floor", self.S)

    @property
    def size(self) -> Tensor:
        """‖S‖, or that of I if S is zero: the unit of the residual."""
        norm = torch.linalg.matrix_norm(self.S)
        return torch.where(norm > 0, norm, math.sqrt(self.p))

    def objective(self, L: Tensor, R: Tensor, eigenvalues: Tensor | None = None) -> Tensor:
        """The objective. Pass the non-zero eigenvalues of L if they are known."""
        d = nonzero_eigenvalues(L) if eigenvalues is None else eigenvalues
        penalties = lq_norm(d, self.rank_penalty, self.q) + lq_norm(R, self.weights, self.q)
        return self.misfit(L, R) + penalties

    def low_rank_step(self, L: Tensor, R: Tensor) -> tuple[Tensor, Tensor]:
        """The proximal gradient step (21) on L, and its non-zero eigenvalues."""
        target = torch.lerp(L, self.S - R, 1 / LIPSCHITZ)
        return lq_spectral(target, self.rank_penalty / LIPSCHITZ, self.q)

    def threshold(self, A: Tensor) -> Tensor:
        """The prox of the penalty on R, without the floor."""
        return la.symmetrize(lq_threshold(A, self.weights, self.q))

    def slopes(self, R: Tensor) -> Tensor:
        """qW|R|^(q − 1): the ℓ1 weights that touch the penalty at R. Infinite at its zeros."""
        slopes = self.q * self.weights * R.abs() ** (self.q - 1)
        return slopes.masked_fill_(self.weights == 0, 0)

    def shortfall(self, A: Tensor) -> Tensor:
        """Π(A) − A: what lifts the eigenvalues of A to the floor."""
        if la.clears(A, self.floor):
            return torch.zeros_like(A)
        return la.spectral_map(A, lambda d: (self.floor - d).clamp(min=0))

    def start(self, previous: Pair | None = None) -> Pair:
        """The lower of two guesses, which differ in the part that is fitted first.

        From an earlier answer: that answer, or one round of thresholding after it.
        """
        if previous is None:
            dual = torch.zeros_like(self.S)
            guesses = [self._fit_factors()]
            if not self.factors_first:
                guesses.append(self._alternate(self.threshold(self.S)))
        else:
            L, R = self.earlier_parts(previous)
            dual = previous.dual * (previous.matrix.ndim == 3)
            _, next_L, next_R = self._alternate(R)
            feasible = ((L, self._lifted(R)), (next_L, self._lifted(next_R)))
            guesses = [(self.objective(*parts), *parts) for parts in feasible]
        _, L, R = min(guesses, key=lambda guess: float(guess[0]))
        return Pair(torch.stack([L, R]), dual)

    def certify(self, matrix: Tensor, dual: Tensor) -> Stationarity:
        """Score the stacked L and R. A shift, which keeps the zeros, lifts R to the floor."""
        L, R = matrix[0], self._lifted(matrix[1])
        eigenvalues = nonzero_eigenvalues(L)
        slope = L + R - self.S + self.slopes(R).copysign(R) - dual
        violations = (
            L - self.low_rank_step(L, R)[0],
            slope.masked_fill_((R == 0) & (self.weights > 0), 0),
            dual - self.shortfall(R - dual),
        )
        objective = self.objective(L, R, eigenvalues)
        return Stationarity(
            matrix=L + R,
            dual=dual,
            objective=objective,
            bound=torch.full_like(objective, -torch.inf),
            scale=self.size,
            low_rank=L,
            sparse=R,
            rank=torch.tensor(len(eigenvalues), device=L.device),
            residual=torch.linalg.matrix_norm(torch.stack(violations)).max() / self.size,
        )

    def _fit_factors(self) -> tuple[Tensor, Tensor, Tensor]:
        """Alternate with a diagonal R first, or R would keep what the first L gets wrong."""
        variances = la.diagonal(self.S)
        for _ in range(_MOST_FACTOR_STEPS):
            value, L, R = self._alternate(torch.diag_embed(variances))
            variances, before = la.diagonal(R).clamp(min=self.floor), variances
            if torch.dist(variances, before) <= _FACTOR_TOLERANCE * variances.norm():
                break
        return value, L, R

    def _alternate(self, R: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        L, eigenvalues = lq_spectral(self.S - R, self.rank_penalty, self.q)
        R = self.threshold(self.S - L)
        return self.objective(L, R, eigenvalues), L, R

    def _lifted(self, R: Tensor) -> Tensor:
        if la.clears(R, self.floor):
            return R
        return la.add_diagonal(R, (self.floor - torch.linalg.eigvalsh(R)[0]).clamp(min=0))


def checked_exponent(q: Any) -> float:
    """q as a float, if it lies strictly between 0 and 1."""
    if not (isinstance(q, Real) and 0 < float(q) < 1):
        raise ValueError(f"q is {q!r}, but it must lie strictly between 0 and 1. Try 0.5.")
    return float(q)
