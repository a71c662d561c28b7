"""A network for each axis of a matrix or a tensor: the Kronecker-sum graphical lasso."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy import ndarray
from scipy.stats import median_abs_deviation, norm
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from lbo.dispatch import solve_quietly
from lbo.estimators.base import Estimator
from lbo.estimators.samples import column_names
from lbo.inputs.arrays import largest_magnitudes, refuse_extreme, unwrapped
from lbo.inputs.axes import axis_grams
from lbo.inputs.moments import unit_diagonal
from lbo.problems import KroneckerProblem
from lbo.problems.memory import require_room
from lbo.solvers import Solution
from lbo.wording import listed

# Values that differ by no more than this share of their size differ by rounding alone.
_ROUNDING = 16 * np.finfo(float).eps


class KroneckerGraphicalLasso(Estimator):
    """Sparse networks among the rows and among the columns of a table, or for a tensor's axes.

    The precision of all the entries is Θ₁ ⊕ Θ₂ ⊕ …; see `KroneckerProblem`. So dependent rows are
    modelled, and not mistaken for edges between columns. One table is enough.

    Parameters
    ----------
    alpha : float, or a sequence with a float or a matrix for each axis, optional
        The penalty. By default it is at the level of the noise: a pair on axis k gets
        Φ⁻¹(1 − 1/pₖ²) robust standard deviations of that axis's correlations, so that unrelated
        slices show about one edge however they depend along the other axes.
    assume_centered : bool
        If false, several samples lose their mean, and a single one loses each column's mean.
    standardize : bool
        Scale each column, or index of the last axis, to a mean square of 1. Unlike in other models
        that cannot be undone afterwards, so `precisions_` are those of the scaled data.
    solver, tol, max_iter, device
        As in `GraphicalLasso`.

    Attributes
    ----------
    precisions_ : list of arrays of shapes (pₖ, pₖ)
        The Θₖ, with exact zeros. They have the same smallest eigenvalue, which fixes the diagonals.
    partial_correlations_ : list of arrays of shapes (pₖ, pₖ)
        Between two entries that differ only along that axis, given all the others, where the other
        axes have their mean diagonals. They do not depend on how the diagonals were fixed.
    edges_ : DataFrame
        `axis`, `source`, `target`, `value` in Θₖ and the partial correlation `weight`, by axis and
        then strongest first.
    names_ : list of lists of str
        A DataFrame's index and columns, or else the positions.
    alpha_, penalty_ : list
        Each axis's penalty as given, or as chosen on the scale of correlations; and its Wₖ.
    location_, scale_ : arrays
        The fit is of (X − location_)/scale_.
    solution_, gap_, n_iter_, converged_
        The solution and its certificate.
    """

    _inverse = True
    missing, covariance = "error", None
    alpha: Any
    alpha_: list[Any]
    penalty_: list[Any]
    max_iter: int | None
    solver: Any

    def __init__(
        self,
        alpha: Any = None,
        *,
        assume_centered: bool = False,
        standardize: bool = False,
        solver: Any = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        device: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit one table of shape (p₁, p₂), or n samples of shape (n, p₁, p₂, …).

        One tensor is `X[None]`.
        """
        samples = self._prepared(X)
        require_room(max(samples.shape[1:]), 4 * (samples.ndim - 1))
        grams = axis_grams(samples)
        for axis, (gram, names) in enumerate(zip(grams, self.names_, strict=True)):
            _refuse_flat(np.diag(gram) == 0, names, axis)
        if self.alpha is None:
            self.alpha_ = noise_levels(grams, samples.size)
            scales = [np.sqrt(np.diag(A)) for A in grams]
            shapes = [np.outer(s, s) - np.diag(s * s) for s in scales]
            self.penalty_ = [alpha * W for alpha, W in zip(self.alpha_, shapes, strict=True)]
        else:
            is_list = isinstance(self.alpha, list | tuple) or np.ndim(self.alpha) > 0
            self.alpha_ = self.penalty_ = list(self.alpha) if is_list else [self.alpha] * len(grams)
        self._store_certificate(self._solved(grams))
        self.precisions_ = list(self.solution_.matrix)
        return self

    @property
    def partial_correlations_(self) -> list[ndarray]:
        check_is_fitted(self, "precisions_")
        means = [np.diag(A).mean() for A in self.precisions_]
        return [
            2 * np.eye(len(A)) - unit_diagonal(A + (sum(means) - mean) * np.eye(len(A)))
            for A, mean in zip(self.precisions_, means, strict=True)
        ]

    @property
    def edges_(self) -> pd.DataFrame:
        tables = []
        for axis, weights in enumerate(self.partial_correlations_):
            precision, names = self.precisions_[axis], np.array(self.names_[axis], object)
            i, j = np.nonzero(np.triu(precision, 1))
            ends = {"axis": axis, "source": names[i], "target": names[j]}
            table = pd.DataFrame(ends | {"value": precision[i, j], "weight": weights[i, j]})
            tables.append(table.sort_values("weight", key=abs, ascending=False, kind="stable"))
        return pd.concat(tables, ignore_index=True)

    def _prepared(self, X: Any) -> ndarray:
        """The samples, centred and scaled, of shape (n, p₁, p₂, …)."""
        values = check_array(unwrapped(X), dtype=np.float64, allow_nd=True, input_name="X")
        samples = values[None] if values.ndim == 2 else values
        self.names_ = [[str(i) for i in range(p)] for p in samples.shape[1:]]
        self.names_[-1] = column_names(X, samples.shape[-1])
        if isinstance(X, pd.DataFrame):
            self.names_[0] = [str(label) for label in X.index]
        all_but_last = tuple(range(samples.ndim - 1))
        sizes = largest_magnitudes(samples.reshape(-1, samples.shape[-1]))
        refuse_extreme(sizes, self.names_[-1])
        self.location_ = samples.mean(0 if len(samples) > 1 else all_but_last)
        if self.assume_centered:
            self.location_ = np.zeros_like(self.location_)
        samples = samples - self.location_
        spreads = np.sqrt(np.mean(samples**2, all_but_last))
        _refuse_flat(spreads <= _ROUNDING * sizes, self.names_[-1], samples.ndim - 2)
        self.scale_ = spreads if self.standardize else np.ones_like(spreads)
        return samples / self.scale_

    def _solved(self, grams: list[ndarray]) -> Solution:
        device = self._device()
        S = grams if device is None else [torch.as_tensor(A, device=device) for A in grams]
        problem = KroneckerProblem(S, self.penalty_)
        found = solve_quietly(problem, self.solver, self._checked_tol(), self.max_iter)
        matrix, dual = (tuple(map(unwrapped, each)) for each in (found.matrix, found.dual))
        return replace(found, matrix=matrix, dual=dual)


def noise_levels(grams: list[ndarray], count: int) -> list[float]:
    """For each axis, the correlation that about one pair of unrelated slices would exceed.

    Dependence along the other axes widens the noise, and one table cannot tell by how much. So it
    is read off the axis's own correlations, as Efron's empirical null: most pairs are taken to be
    unrelated. It is held between what independence would give for `count` values in all, and what
    the other axes would give if all their correlations were real.
    """
    sizes = np.array([len(A) for A in grams])
    inflations = sizes * np.array([np.sum((A / np.trace(A)) ** 2) for A in grams])
    levels = []
    for A, size, inflation in zip(grams, sizes, inflations, strict=True):
        pairs = unit_diagonal(A)[np.triu_indices(size, 1)] if size > 1 else np.zeros(1)
        fisher = np.arctanh(pairs.clip(_ROUNDING - 1, 1 - _ROUNDING))
        least = np.sqrt(size / count)
        most = least * np.sqrt(inflations.prod() / inflation)
        noise = np.clip(median_abs_deviation(fisher, scale="normal"), least, most)
        levels.append(float(np.tanh(norm.isf(max(size, 2) ** -2.0) * noise)))
    return levels


def _refuse_flat(flat: ndarray, names: list[str], axis: int) -> None:
    if flat.any():
        raise ValueError(
            f"Along axis {axis}, these never leave their mean, and so have no finite precision: "
            f"{listed([names[i] for i in np.flatnonzero(flat)], 8)}. Remove them."
        )
