"""The Kronecker-sum graphical lasso: a sparse precision for each axis of a matrix or a tensor."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.basis import PaddedBasis, padded_stack
from lbo.linalg.kronecker import SpectralCost, Sums, best_shift, least_of_axes
from lbo.linalg.spectral import Eigenpairs, divided_differences
from lbo.problems.base import BeyondPrecisionError, Certificate, Pair, UnboundedError
from lbo.problems.feasibility import feasible_dual
from lbo.problems.memory import require_room
from lbo.problems.spectral import LinearisedProx, SpectralProblem
from lbo.problems.validation import covariance_matrix, penalty_weights, refuse

# Mean variances that differ by less than this share differ by float32's rounding alone.
_SAME_VARIANCE = 1e-6
# Where Newton's method on the eigenvalues stops. The error that is left is about its square.
_NEWTON_TOL = {torch.float32: 1e-3, torch.float64: 1e-6}
# Up to this value, Newton's squared decrement bounds a self-concordant cost's error. Its rounding
# is below the second.
_NEAR_MINIMUM, _ROUNDING = 0.68**2, 1e-11
# Below this share of the mean variance, a loss continues in a line in an eigenvalue of S + U.
_KNOT = 1e-3


class KroneckerProblem(SpectralProblem):
    """Minimise −log det(Θ₁ ⊕ Θ₂ ⊕ …)/N + Σₖ (tr SₖΘₖ + ‖Wₖ∘Θₖ‖₁)/pₖ, where N = Πpₖ.

    This is the model of Kalaitzis et al. for a matrix, and of Greenewald et al. for a tensor. The
    dual value is mean(log Z) + 1, for |Uₖ| ≤ Wₖ and a positive array Z whose means along each axis
    are the eigenvalues of Sₖ + Uₖ. The gap is relative already, since the objective is over N.

    Moving cI from one factor to another leaves the sum as it is. Of those answers, this is the one
    whose factors all have the same smallest eigenvalue, so that each is positive definite.

    A solution's `matrix` and `dual` are tuples with an array for each axis. Solvers see a point of
    K blocks, padded with zeros to the longest axis, in which block k's inner product is over pₖ.

    Parameters
    ----------
    S : sequence of arrays or tensors of shapes (..., pₖ, pₖ)
        For each of two or more axes, the Gram matrix of its slices, over the number of values in a
        slice. All have the same mean diagonal. Leading axes form a batch.
    penalty : float, or a sequence with a float or a matrix for each axis
        The Wₖ. Their diagonals must be zero, since a factor's diagonal is not identified.

    Attributes
    ----------
    sizes : tuple of int
        The pₖ.
    shares : Tensor of shape (..., K, p)
        1/pₖ for each variable of each axis, and 0 for the padding.
    """

    kind = "kronecker"
    stacked = True
    blocks_step_apart = True
    residual_predicts_gap = True

    def __init__(self, S: Sequence[Any], penalty: Any) -> None:
        grams = _grams(S)
        self.gives_tensors = isinstance(S[0], Tensor)
        self.sizes = tuple(A.shape[-1] for A in grams)
        self.block_shape = (len(grams),)
        require_room(max(self.sizes), 3 * len(grams) * grams[0].shape[:-2].numel())
        self.S = padded_stack(_with_one_mean_variance(grams))
        self.weights = padded_stack(_penalties(penalty, grams))
        own = (la.diagonal(self.S) > 0).double()
        self.shares = own / own.sum(-1, keepdim=True)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(sizes={self.sizes})"

    def factors(self, point: Tensor) -> list[Tensor]:
        """A view of each axis's matrix."""
        return [A[..., :p, :p] for A, p in zip(point.unbind(-3), self.sizes, strict=True)]

    @property
    def mean_variance(self) -> Tensor:
        """The mean square of the data, of shape (...)."""
        return (la.diagonal(self.S).sum(-1) / self.block_sizes).mean(-1)

    @property
    def natural_step(self) -> Tensor:
        return self.mean_variance**-2

    @property
    def block_sizes(self) -> Tensor:
        return self.S.new_tensor(self.sizes)

    def astype(self, dtype: torch.dtype) -> Self:
        """The shares stay in float64, as does all work on the eigenvalues."""
        return self.replace(S=self.S.to(dtype), weights=self.weights.to(dtype))

    def normalized(self) -> tuple[Self, Pair]:
        """The data get a mean square of 1. A unit for each variable would change the model."""
        unit = la.per_matrix(self.per_block(self.mean_variance))
        return self.replace(S=self.S / unit, weights=self.weights / unit), Pair(1 / unit, unit)

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        return torch.addcmul(V, la.per_matrix(step), self.S, value=-1)

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        """Unlike in other problems, each depends on all of d, which has the shape (..., K, p)."""
        return self._solve_eigenvalues(d, step)[0]

    def prox(self, V: Tensor, step: Tensor) -> Tensor:
        """One eigendecomposition for each axis. `step` may have a value for each."""
        axes, d = self._decomposed(V, step)
        return self._composed(axes, self.prox_eigenvalues(d, step))

    def linearised_prox(self, V: Tensor, step: Tensor) -> LinearisedProx:
        """It leaves out how the eigenvalues of one axis respond to those of the others."""
        axes, d = self._decomposed(V, step)
        x, sums = self._solve_eigenvalues(d, step)
        K = divided_differences(d, x, 1 / (1 + step[..., None] * sums.curvatures))
        return LinearisedProx(self._composed(axes, x), PaddedBasis([a.Q.float() for a in axes]), K)

    def start(self, previous: Pair | None = None) -> Pair:
        """Diagonal factors, with as much of the off-diagonals of −Sₖ as the penalty allows."""
        self._last_prox.clear()  # So that a second solve repeats the first to the last bit.
        if previous is not None:
            matrix = previous.matrix.masked_fill(self.weights.isinf(), 0)
            return Pair(matrix, la.clip(previous.dual, self.weights))
        variances = la.diagonal(self.S)
        matrix = torch.diag_embed((len(self.sizes) * variances).reciprocal().nan_to_num(posinf=0))
        try:
            duals = list(map(feasible_dual, self.factors(self.S), self.factors(self.weights)))
        except BeyondPrecisionError:
            raise BeyondPrecisionError(Pair(matrix, torch.zeros_like(matrix))) from None
        return Pair(matrix, padded_stack(duals))

    def start_may_be_optimal(self) -> bool:
        return False

    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        """The diagonal is first shifted by the best constant, which also makes the sum definite."""
        dual = la.into_box(dual, self.weights)
        matrix, sums = self._shifted(matrix, self._spectra(matrix))
        objective = self._all_but_logdet(matrix) - sums.mean_log
        variances = self._dual_spectra(dual)
        definite = (least_of_axes(variances, self.shares) > 0).all(-1)
        bound = torch.full_like(objective, -torch.inf)
        if definite.any():
            usable = la.choose(definite, variances, sums.reciprocals)
            value, decrement = self._dual_value(usable, sums)
            # N times the cost is self-concordant, so near its minimum it can fall by no more than
            # Newton's squared decrement.
            near = decrement < max(_NEAR_MINIMUM / math.prod(self.sizes), _ROUNDING)
            bound = torch.where(definite & near, value - decrement, bound)
        return Certificate(matrix, dual, objective, bound, torch.ones_like(objective))

    def training_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        """The gap, continued to a U for which S + U is not definite."""
        x = self._spectra(matrix)
        sums = best_shift(x.detach(), self.shares, self.mean_variance, _NEWTON_TOL[x.dtype])
        # The shift minimises the objective, so the gradient may hold it fixed.
        matrix = la.add_diagonal(matrix, (sums.x - x.detach()) * (self.shares > 0))
        mean_log = sums.mean_log + self._mean(sums.reciprocals * (x - x.detach()))
        variances = self._dual_spectra(la.clip(dual, self.weights))
        unit = self.mean_variance[..., None, None]
        raised = variances.clamp(min=_KNOT * unit)
        shortfall = self._mean((raised - variances) / (_KNOT * unit))
        raised = raised * unit / (self.shares * raised).sum(-1, keepdim=True)
        gap = self._all_but_logdet(matrix) - mean_log - self._dual_value(raised, sums)[0]
        return gap.abs() + shortfall

    def _decomposed(self, V: Tensor, step: Tensor) -> tuple[list[Eigenpairs], Tensor]:
        axes = [Eigenpairs.of(A) for A in self.factors(self.prox_argument(V, step))]
        return axes, self._padded([axis.d for axis in axes])

    def _composed(self, axes: list[Eigenpairs], x: Tensor) -> Tensor:
        return padded_stack([axes[k].with_values(x[..., k, :p]) for k, p in enumerate(self.sizes)])

    def _solve_eigenvalues(self, d: Tensor, step: Tensor) -> tuple[Tensor, Sums]:
        """x with x − d = step·mean(1/s), and the sums at Newton's last point before it."""
        stiffness = 1 / step[..., None].double()
        cost = SpectralCost(self.shares, -stiffness * d, stiffness)
        guess = self._last_prox.get("eigenvalues")
        if guess is None:
            guess = la.logdet_prox(d.double(), 1 / stiffness).detach() / len(self.sizes)
        sums, last_step = cost.minimise(guess, _NEWTON_TOL[d.dtype])
        self._last_prox["eigenvalues"] = sums.x
        if cost.slopes.requires_grad:
            # The gradient of a last Newton step is that of the exact solution.
            last_step = sums.newton_step(cost.descent(sums), stiffness.detach())
        return (sums.x + last_step).to(d.dtype), sums

    @cached_property
    def _last_prox(self) -> dict[str, Tensor]:
        """Where Newton's method last ended, and begins next. This changes its time alone."""
        return {}

    def _shifted(self, matrix: Tensor, x: Tensor) -> tuple[Tensor, Sums]:
        """The best multiple of I is added, and shared so that the least eigenvalues are equal."""
        sums = best_shift(x, self.shares, self.mean_variance, _NEWTON_TOL[x.dtype] ** 1.5)
        return la.add_diagonal(matrix, (sums.x - x) * (self.shares > 0)), sums

    def _dual_value(self, variances: Tensor, near: Sums) -> tuple[Tensor, Tensor]:
        """For the best Z with these means, and Newton's squared decrement, which is its error.

        By duality, that value is the least cost of a spectrum.
        """
        cost = SpectralCost(self.shares, variances, variances.new_zeros(()))
        sums, step = cost.minimise(near.x, _NEWTON_TOL[variances.dtype])
        return cost.value(sums), cost.mean(cost.descent(sums) * step)

    def _all_but_logdet(self, X: Tensor) -> Tensor:
        terms = la.inner(self.S, X) + la.weighted_l1(X, self.weights)
        return (terms * self.shares[..., 0]).sum(-1)

    def _dual_spectra(self, U: Tensor) -> Tensor:
        """Those of Sₖ + Uₖ, falling, so that they match the rising ones of the answer."""
        return -self._spectra(-(self.S + U))

    def _spectra(self, point: Tensor) -> Tensor:
        return self._padded([torch.linalg.eigvalsh(A) for A in self.factors(point)])

    def _padded(self, values: Sequence[Tensor]) -> Tensor:
        return torch.stack(
            [torch.nn.functional.pad(v, (0, self.p - v.shape[-1])) for v in values], -2
        )

    def _mean(self, values: Tensor) -> Tensor:
        return (self.shares * values).sum((-2, -1))


def _grams(S: Any) -> list[Tensor]:
    is_sequence = isinstance(S, Sequence) or getattr(S, "ndim", 0) > 2
    if not is_sequence or len(S) < 2:
        raise ValueError(
            "S must be a list with a Gram matrix for each of two or more axes. For data, use "
            "lbo.KroneckerGraphicalLasso; for one matrix, lbo.PrecisionProblem."
        )
    grams = []
    for axis, given in enumerate(S):
        try:
            grams.append(gram := covariance_matrix(given))
            remedy = "A slice of zeros has no finite precision: remove it."
            refuse(torch.diag_embed(la.diagonal(gram) == 0), gram, "S", remedy)
        except ValueError as error:
            raise ValueError(f"Axis {axis}: {error}") from None
    if len({(A.shape[:-2], A.device) for A in grams}) > 1:
        raise ValueError(
            "The matrices of S differ in their batch axes or devices. Make them agree."
        )
    return grams


def _with_one_mean_variance(grams: list[Tensor]) -> list[Tensor]:
    """Each is the mean square of the same data, and any difference leaves no minimum."""
    means = torch.stack([la.diagonal(A).mean(-1) for A in grams], -1)
    ratios = means[..., :1] / means
    if (uneven := ((ratios - 1).abs() > _SAME_VARIANCE).any(-1)).any():
        listed = ", ".join(f"{mean:.7g}" for mean in means[uneven][0].tolist())
        raise UnboundedError(
            f"The Kronecker problem is unbounded: the matrices of S have the mean diagonals "
            f"{listed}, which must be equal. Form them all from the same centred and scaled data, "
            "as XXᵀ/p₂ and XᵀX/p₁ for a p₁ × p₂ table."
        )
    return [A * la.per_matrix(ratio) for A, ratio in zip(grams, ratios.unbind(-1), strict=True)]


def _penalties(penalty: Any, grams: list[Tensor]) -> list[Tensor]:
    is_list = isinstance(penalty, Sequence) or getattr(penalty, "ndim", 0) > 0
    items = penalty if is_list else [penalty] * len(grams)
    if len(items) != len(grams):
        raise ValueError(
            f"The penalty has {len(items)} items, but S has {len(grams)} axes. Pass one number, or "
            "a number or a matrix for each axis."
        )
    weights = []
    for axis, (item, gram) in enumerate(zip(items, grams, strict=True)):
        try:
            weights.append(W := penalty_weights(item, gram))
            remedy = "A factor's diagonal is not identified, so it takes no penalty: use 0 there."
            refuse(torch.diag_embed(la.diagonal(W) != 0), W, "penalty", remedy)
        except ValueError as error:
            raise ValueError(f"Axis {axis}: {error}") from None
    return weights
