"""The nearest correlation matrix, with weights, fixed and missing entries, and a floor."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.penalties.squares import Squares
from lbo.problems.base import Certificate, Pair
from lbo.problems.correlation_inputs import checked_inputs, strictly_feasible
from lbo.problems.spectral import SpectralProblem
from lbo.problems.validation import eigenvalue_limit

# An eigenvalue is computed to within about this share of the matrix's norm.
_ROUNDING = 4 * torch.finfo(torch.float64).eps
# Where the fixed entries leave little room, a lift of the shortfall alone would end on the floor.
_OVERSHOOT = 1.01
# A weight beyond a factor of 100 from the median all but frees or fixes its entry, and should no
# more set the units than those do.
_OUTLYING = math.log(100)
# The objective may be zero, so the gap is relative to no less than what moving every entry by
# this much would cost.
_NEGLIGIBLE_MOVE = 1e-8


class CorrelationProblem(SpectralProblem):
    """Minimise ½‖H∘(X − G)‖² over X with a unit diagonal and X ⪰ floor·I (Higham).

    The dual point is the floor's multiplier Z ⪰ 0. Its value is the least of
    ½‖H∘(X − G)‖² − ⟨Z, X − floor·I⟩ over entries in [−1, 1] that keep the fixed ones. The relative
    gap is the duality gap over the objective. A G that is valid, to rounding, is its own answer.

    Solvers see X − floor·I, which is in the semidefinite cone whatever each variable's unit.

    Parameters
    ----------
    G : array or tensor of shape (..., p, p)
        Symmetric. NaN marks a missing entry, and the diagonal is not read. Leading axes form a
        batch.
    weights : float, or array of shape (p, p) or (..., p, p), optional
        H, by default 1. Infinity fixes an entry, and zero frees it, as a NaN in G does.
    floor : float, or array of shape (...)
        The least eigenvalue of the answer, from 0 to below 1.
    names : sequence of str, optional
        What messages call the variables.

    Attributes
    ----------
    S, weights : Tensor of shape (..., p, p)
        G with a unit diagonal and zero where it is missing, and H with an infinite diagonal.
    interior : Tensor of shape (..., p, p)
        A correlation matrix that has the fixed entries, and is strictly above the floor.

    Raises
    ------
    ValueError
        If no such matrix exists. The message names the variables whose fixed entries conflict.
    """

    kind = "correlation"
    residual_predicts_gap = True
    floor: Tensor

    def __init__(
        self, G: Any, weights: Any = None, floor: Any = 0.0, names: Sequence[str] | None = None
    ) -> None:
        self.gives_tensors = isinstance(G, Tensor)
        self.S, self.weights = checked_inputs(G, weights, names)
        self.floor = eigenvalue_limit(0.0 if floor is None else floor, "floor", self.S)
        if (self.floor >= 1).any():
            raise ValueError(
                f"The floor is {floor}, but a correlation matrix's eigenvalues have a mean of 1. "
                "Pass a floor below 1."
            )
        # A valid G needs no room around its fixed entries.
        fixed = self._fixed & ~la.per_matrix(self._is_valid(self.S))
        self.interior = strictly_feasible(self.S, fixed, self.floor, names)

    @cached_property
    def regularizer(self) -> Squares:
        movable = self.weights.isfinite()
        curvature = torch.where(movable, self.weights.square(), 0.0)
        return Squares(self._lowered(self.S), curvature, movable.to(self.S.dtype))

    @property
    def scale_free(self) -> bool:
        return True

    @cached_property
    def has_equal_weights(self) -> bool:
        """Whether each matrix has one weight off its diagonal, which is neither 0 nor infinite."""
        first = self.weights[..., :1, -1:]
        equal = (self.weights == first).sum((-2, -1)) == self.p * (self.p - 1)
        return bool(equal.all() and (first > 0).all() and first.isfinite().all())

    @cached_property
    def row_weights(self) -> Tensor:
        """The geometric mean of each variable's finite, positive weights, of shape (..., p)."""
        counted = self.regularizer.curvature > 0
        logs = torch.where(counted, self.weights.log(), torch.nan)
        middle = la.per_matrix(logs.flatten(-2).nanmedian(-1).values)
        logs = logs.clamp(middle - _OUTLYING, middle + _OUTLYING)
        means = logs.nanmean(-1)
        return torch.where(means.isnan(), middle[..., 0], means).nan_to_num().exp()

    @cached_property
    def natural_step(self) -> Tensor:
        return (-2 * self.row_weights.log().mean(-1)).exp()

    def normalized(self) -> tuple[Self, Pair]:
        """Each variable gets the unit that takes its own factor out of the weights, Hᵢⱼ ≈ hᵢhⱼ."""
        typical = self.natural_step[..., None].rsqrt()
        factor = la.outer(self.row_weights / typical)
        scaled = self.replace(
            S=self.S * factor,
            weights=self.weights / (factor * typical[..., None]),
            interior=self.interior * factor,
        )
        return scaled, Pair(1 / factor, factor * typical[..., None] ** 2)

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        return V

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        return d

    def limit(self, eigenvalues: Tensor) -> Tensor:
        return eigenvalues.clamp(min=0)

    def start(self, previous: Pair | None = None) -> Pair:
        """G itself, with no multiplier."""
        target = self.regularizer.target
        if previous is None or self.start_may_be_optimal():
            return Pair(target, torch.zeros_like(target))
        return Pair(torch.where(self._fixed, target, previous.matrix), previous.dual)

    def start_may_be_optimal(self) -> bool:
        return bool(self._is_valid(self.S).all())

    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        """A pair that is not semidefinite gives way to the two sides of X − tZ.

        Those are complementary, so the gap falls with the square of a solver's residual.
        """
        unmoved = torch.where(self.weights == 0, matrix, self.S)
        solved = self._is_valid(unmoved)
        X, Z = self._lifted(matrix, 0.0), dual
        if not (solved | (self._clears_floor(X) & _is_semidefinite(Z))).all():
            lowered = torch.where(self._fixed, self.regularizer.target, matrix)
            projected, Z = self._complementary(lowered, dual)
            X = self._lifted(projected, 0.0)
            if not self._clears_floor(X).all():  # Putting fixed entries back has cost it that.
                X = self._lifted(X, (-torch.linalg.eigvalsh(self._lowered(X))[..., 0]).relu())
        X, Z = la.choose(solved, unmoved, X), la.choose(solved, torch.zeros_like(Z), Z)
        objective, difference = self._objective_and_gap(self._lowered(X), Z)
        return Certificate(X, Z, objective, objective - difference, self._scale(objective))

    def training_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        """The gap, with the miss of the fixed entries in place of what meeting them costs."""
        X, Z = self._complementary(matrix, dual)
        miss = self.norm((X - self.regularizer.target) * self._fixed)
        objective, difference = self._objective_and_gap(X, Z)
        repair = miss * la.diagonal(Z).sum(-1) / self.p**0.5
        return (difference.abs() + repair) / self._scale(objective)

    def rescaled(self, X: Tensor) -> Tensor:
        """DXD, for the D that gives a semidefinite X the diagonal of G − floor·I."""
        wanted = la.diagonal(self.regularizer.target)
        return X * la.outer((wanted / la.diagonal(X).clamp(min=_ROUNDING * wanted)).sqrt())

    def _complementary(self, X: Tensor, Z: Tensor) -> tuple[Tensor, Tensor]:
        """The positive and the negative part of X − tZ, in the units of `normalized`."""
        step = la.per_matrix(self.natural_step)
        factor = la.outer(self.row_weights * self.natural_step[..., None].sqrt())
        sides = la.spectral_maps(X * factor - step * Z / factor, lambda d: [d.relu(), (-d).relu()])
        return self.rescaled(sides[0] / factor), sides[1] * factor / step

    def _objective_and_gap(self, X: Tensor, Z: Tensor) -> tuple[Tensor, Tensor]:
        """Their difference is formed term by term, since the two values may nearly cancel."""
        target, curvature = self.regularizer.target, self.regularizer.curvature
        reach = la.outer(la.diagonal(self.S).sqrt())
        pull = torch.where(curvature > 0, Z / curvature.masked_fill(curvature == 0, 1), 0.0)
        best = torch.where(self.weights == 0, Z.sign() * reach, la.clip(target + pull, reach))
        best = torch.where(self._fixed, target, best)
        slope = curvature * ((X + best) / 2 - target) - Z
        return self.regularizer.value(X), la.inner(X - best, slope) + la.inner(X, Z)

    def _scale(self, objective: Tensor) -> Tensor:
        return torch.maximum(objective, (_NEGLIGIBLE_MOVE * self.p) ** 2 / self.natural_step)

    def _lifted(self, X: Tensor, shortfall: Tensor | float) -> Tensor:
        """With the fixed entries, moved towards `interior` to make up a shortfall and rounding."""
        X = torch.where(self._fixed, self.S, X)
        lift = _OVERSHOOT * shortfall + 2 * _ROUNDING * self.norm(X)
        X = torch.lerp(X, self.interior, la.per_matrix(lift / (lift + self._room)))
        return torch.where(self._fixed, self.S, X)

    @cached_property
    def _fixed(self) -> Tensor:
        return self.weights.isinf()

    @cached_property
    def _room(self) -> Tensor:
        """How far `interior` is above the floor."""
        lowered = self._lowered(self.interior)
        if lowered.count_nonzero() == la.diagonal(lowered).numel():
            return la.diagonal(lowered).amin(-1)
        return torch.linalg.eigvalsh(lowered)[..., 0]

    def _lowered(self, X: Tensor) -> Tensor:
        """X − floor·I, in whatever units the variables have."""
        return la.add_diagonal(X, -self.floor[..., None] * la.diagonal(self.S))

    def _clears_floor(self, X: Tensor) -> Tensor:
        return la.clears(self._lowered(X), _ROUNDING * self.norm(X))

    def _is_valid(self, X: Tensor) -> Tensor:
        return _is_semidefinite(self._lowered(X))


def _is_semidefinite(A: Tensor) -> Tensor:
    """To within rounding."""
    size = torch.linalg.matrix_norm(A)
    return la.clears(A, -_ROUNDING * size) | (size == 0)
