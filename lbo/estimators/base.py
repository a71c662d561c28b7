"""What the estimators share: reading the table, and the fitted attributes."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy import ndarray
from scipy import sparse
from scipy.linalg import pinvh
from scipy.sparse.linalg import LinearOperator
from sklearn.base import BaseEstimator
from sklearn.covariance import EmpiricalCovariance, log_likelihood
from sklearn.utils.validation import check_is_fitted, validate_data

from lbo import linalg as la
from lbo.estimators.inference.discovery import natural_covariance
from lbo.estimators.penalised import PenalisedFit, PenaltySettings
from lbo.estimators.samples import Samples, column_names, usable_rows
from lbo.estimators.tiled import estimator as tiled
from lbo.estimators.tiled.model import log_likelihood as sparse_log_likelihood
from lbo.estimators.tiled.samples import TiledSamples
from lbo.inputs.arrays import unwrapped
from lbo.inputs.covariances import input_covariance, row_weights
from lbo.inputs.moments import unit_diagonal
from lbo.inputs.symmetry import looks_like_covariance
from lbo.inputs.tiled import SampleCovariance
from lbo.problems.validation import checked_device
from lbo.solvers import ConvergenceWarning, Solution, Status
from lbo.wording import warn

# Only some ways to choose alpha set these, so a new fit must not inherit them.
_OPTIONAL_RESULTS = (
    "cv_results_",
    "edge_frequency_",
    "inference_",
    "target_",
    "tuning_",
    "tuning_results_",
)


class Estimator(BaseEstimator):
    """What every estimator does with its parameters, its table and its certificate."""

    # Whether the solution is the precision, and not the covariance.
    _inverse: ClassVar[bool]

    assume_centered: bool
    covariance: str | None
    device: Any = None
    missing: str
    standardize: bool
    tol: float

    @property
    def estimates(self) -> str:
        """Which matrix the model is of: "precision" or "covariance"."""
        return "precision" if self._inverse else "covariance"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release gets the defaults of the parameters that came later."""
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "error"
        tags.input_tags.sparse = self._has_sparse_path
        return tags

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's `locals()` unchanged, as scikit-learn requires."""
        for name, value in arguments.items():
            if name not in ("self", "__class__"):
                setattr(self, name, value)

    def _forget_last_fit(self) -> None:
        for name in _OPTIONAL_RESULTS:
            self.__dict__.pop(name, None)

    def _checked_tol(self) -> float:
        if not (isinstance(self.tol, Real) and self.tol >= 0):
            raise ValueError(f"tol is {self.tol!r}, but it must be a number, zero or more.")
        return self.tol

    @property
    def _has_sparse_path(self) -> bool:
        return hasattr(self, "sparse")

    def _device(self) -> torch.device | None:
        return None if self.device is None else checked_device(self.device)

    def _table(self, X: Any, reset: bool) -> ndarray:
        """X as a dense float64 array."""
        dense = X.toarray() if self._has_sparse_path and sparse.issparse(X) else X
        return self._validated(dense, reset, dtype=np.float64)

    def _validated(self, X: Any, reset: bool, **checks: Any) -> Any:
        fewest = 2 if reset and self.covariance != "precomputed" else 1
        checks |= {"ensure_all_finite": "allow-nan", "ensure_min_samples": fewest}
        return validate_data(self, unwrapped(X), "no_validation", reset=reset, **checks)

    def _store_certificate(self, solution: Solution) -> None:
        self.solution_, self.gap_, self.n_iter_ = solution, solution.gap, solution.n_iter
        self.costs_ = [record[1:3] for record in solution.history]
        rounded = solution.status is Status.BELOW_ROUNDING and self.costs_[-1][1] <= self.tol
        self.converged_ = solution.converged or (rounded and self.tol >= 1e-15)
        if not self.converged_:
            warn(solution.shortfall(self.tol), ConvergenceWarning)


class MatrixEstimator(Estimator, EmpiricalCovariance):
    """The methods that the estimators of one matrix share.

    A subclass sets the parameters, and says how `Samples` become a `Solution`: by its
    `_penalised_fit` if it has one ℓ1 penalty, or else in `_solve`. One that has the parameter
    `sparse` may be given `TiledSamples`, and then returns a sparse solution.
    """

    _penalised_fit: ClassVar[Callable[[Any, Samples], PenalisedFit]]
    store_precision = True
    # Not every class has these as parameters, but a released program may read them on any.
    ordered = tune = False
    n_samples: int | None = None

    def fit(self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit a table of shape (n, p), or a (p, p) matrix if `covariance="precomputed"`.

        `y` and `groups` serve only a cross-validation splitter that asks for them.
        `sample_weight` holds the rows' relative weights, which count as (Σw)²/Σw² rows.
        """
        samples = self._samples(X, sample_weight, reset=True)
        if samples.kept is not None:
            y, groups = (None if v is None else np.asarray(v)[samples.kept] for v in (y, groups))
        self._forget_last_fit()
        self._store(samples, self._solve(samples, y, groups))
        return self

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of a table of samples.

        After a precomputed fit the means are taken to be zero, and a square symmetric `X_test`
        with a positive diagonal is read as the samples' covariance.
        """
        check_is_fitted(self)
        if self._is_fitted_sparse:
            table = self._validated(X_test, reset=False, accept_sparse=tiled.FORMATS)
            table, _ = tiled.complete_rows(table, self.names_, self.missing)
            tiles = SampleCovariance.about(table, self.location_, self.scale_)
            standardised = sparse_log_likelihood(self.solution_, tiles, self._inverse)
            return standardised - float(np.log(self.scale_).sum())
        S = self._table(X_test, reset=False)
        is_covariance = looks_like_covariance(S) or (S.shape == (1, 1) and S.item() > 0)
        if not (self.covariance == "precomputed" and is_covariance):
            rows = S[usable_rows(S, self.names_, self.missing)]
            S = input_covariance(rows - self.location_, assume_centered=True)
        return float(log_likelihood(S, self.precision_))

    def mahalanobis(self, X: Any) -> ndarray:
        """The squared Mahalanobis distance of each row."""
        check_is_fitted(self)
        if not self._is_fitted_sparse:
            return super().mahalanobis(unwrapped(X))
        centred = self._table(X, reset=False) - self.location_
        return np.sum(centred.T * (self.precision_ @ centred.T), 0)

    @property
    def partial_correlation_(self) -> Any:
        """−Θᵢⱼ/√(ΘᵢᵢΘⱼⱼ), with ones on the diagonal."""
        check_is_fitted(self)
        precision = self._sparse_matrix() if self._inverse else self.precision_
        if isinstance(precision, LinearOperator):
            raise AttributeError("A sparse covariance's partial correlations are too many to hold.")
        identity = sparse.eye_array if sparse.issparse(precision) else np.eye
        return 2 * identity(precision.shape[0]) - unit_diagonal(precision)

    @property
    def edges_(self) -> pd.DataFrame:
        """The non-zero pairs, strongest first: `source`, `target`, `value` and `weight`.

        `weight` is the partial correlation if the sparse matrix is a precision, and the
        correlation if it is a covariance. `value` is that matrix's entry, so for a precision its
        sign is the opposite. "fdr" adds the columns of `EdgeInference`.
        """
        check_is_fitted(self)
        matrix, names = self._sparse_matrix(), np.array(self.names_, object)
        upper = sparse.coo_array(sparse.triu(sparse.csr_array(matrix), 1))
        i, j, values, roots = upper.row, upper.col, upper.data, np.sqrt(matrix.diagonal())
        weight = (-1 if self._inverse else 1) * values / roots[i] / roots[j]
        columns = {"source": names[i], "target": names[j], "value": values, "weight": weight}
        if hasattr(self, "inference_"):
            columns |= self.inference_.columns(i, j)
        order = np.argsort(-np.abs(weight), kind="stable")
        return pd.DataFrame({name: column[order] for name, column in columns.items()})

    def get_metadata_routing(self) -> Any:
        """`fit` asks for `groups` if its splitter does, as scikit-learn's CV estimators do."""
        request = super().get_metadata_routing()
        splitter: Any = getattr(self, "cv", None)
        if hasattr(splitter, "get_metadata_routing") and request.fit.requests["groups"] is None:
            wanted = splitter.get_metadata_routing().split.requests.get("groups")
            request.fit.add_request(param="groups", alias=wanted)
        return request

    def _solve(self, samples: Samples, y: Any, groups: Any) -> Solution:
        return self._penalised_fit(samples).solve(y, groups)

    @property
    def _is_fitted_sparse(self) -> bool:
        return sparse.issparse(self.solution_.matrix)

    def _sparse_matrix(self) -> Any:
        """The matrix whose non-zero entries are the edges."""
        return self.precision_ if self._inverse else self.covariance_

    def _default_covariance(self, table: ndarray) -> str:
        is_tested = self._inverse and PenaltySettings.of(self).rule == "fdr"
        return natural_covariance(table) if is_tested else "pearson"

    def _samples(self, X: Any, sample_weight: Any, reset: bool) -> Samples:
        if self._has_sparse_path and (
            tiled.takes_tiles(self, X) if reset else self._is_fitted_sparse
        ):
            return self._tiled_samples(X, sample_weight, reset)
        table = self._table(X, reset)
        names = column_names(X, table.shape[1])
        if self.covariance == "precomputed":
            if sample_weight is not None:
                raise ValueError("A precomputed covariance has no rows to weigh. Pass the table.")
            return Samples.of_covariance(table, names, self.n_samples, self.standardize)
        keep, weights = self._weighed(usable_rows(table, names, self.missing), sample_weight)
        if not keep.all():
            table = table[keep]
            usable_rows(table, names, self.missing)  # A pair may have had only rows of no weight.
        method, centred = self.covariance or self._default_covariance(table), self.assume_centered
        samples = Samples.of_table(table, names, method, centred, self.standardize, weights)
        return samples if keep.all() else replace(samples, kept=keep)

    def _tiled_samples(self, X: Any, sample_weight: Any, reset: bool) -> Samples:
        table = self._validated(X, reset, accept_sparse=tiled.FORMATS)  # It is not copied.
        names = column_names(X, table.shape[1])
        table, complete = tiled.complete_rows(table, names, self.missing)
        keep, weights = self._weighed(complete, sample_weight)
        if not keep[complete].all():
            table = table[np.flatnonzero(keep[complete])]
        samples = TiledSamples.of_large_table(
            table, names, self.assume_centered, self.standardize, weights
        )
        return samples if keep.all() else replace(samples, kept=keep)

    def _weighed(self, usable: ndarray, sample_weight: Any) -> tuple[ndarray, ndarray | None]:
        """A mask of the usable rows whose weight is above zero, and the weights of those rows."""
        keep, weights, n = usable, row_weights(sample_weight, len(usable)), self.n_samples
        if weights is not None:
            keep = usable & (weights > 0)
            if keep.sum() < 2:
                raise ValueError("Only one sample has a weight above zero. A covariance needs two.")
            weights = row_weights(weights[keep], int(keep.sum()))
        if n is not None and n not in (len(keep), keep.sum()):
            warn(
                f"n_samples is {n}, but the table has {len(keep)} rows, which count instead. It "
                "serves only covariance='precomputed': leave it out."
            )
        return keep, weights

    def _store(self, samples: Samples, solution: Solution) -> None:
        if isinstance(samples, TiledSamples):
            solution = replace(solution, dual=solution.dual.without_samples())
            matrices = tiled.sparse_matrices(solution.matrix, samples.scales, self._inverse)
        else:
            matrices = _dense_matrices(solution.matrix, samples.scales, self._inverse)
        self.covariance_, self.precision_ = matrices
        self.location_, self.scale_ = samples.location, samples.scales
        self.names_, self.n_samples_ = samples.names, samples.n
        self.covariance_method_ = "precomputed" if samples.X is None else samples.method
        self._store_certificate(solution)


def _dense_matrices(matrix: ndarray, scales: ndarray, inverse: bool) -> tuple[ndarray, ndarray]:
    """The covariance and the precision in the data's units. With `inverse`, `matrix` is Θ."""
    units, other = np.outer(scales, scales), _inverted(matrix)
    return (other * units, matrix / units) if inverse else (matrix * units, other / units)


def _inverted(matrix: ndarray) -> ndarray:
    factor, definite = la.cholesky(torch.from_numpy(matrix))
    if definite:
        return la.symmetrize(torch.cholesky_inverse(factor)).numpy()
    warn("The estimate is singular, so precision_ is a pseudo-inverse.")
    return pinvh(matrix)
