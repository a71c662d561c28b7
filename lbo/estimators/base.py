"""What the estimators share: reading the table, and the fitted attributes."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy import ndarray
from scipy.linalg import pinvh
from sklearn.covariance import EmpiricalCovariance, log_likelihood
from sklearn.utils.validation import check_is_fitted, validate_data

from lbo import linalg as la
from lbo.estimators.samples import Samples, usable_rows
from lbo.inputs.covariances import input_covariance
from lbo.solvers import ConvergenceWarning, Solution, Status


class MatrixEstimator(EmpiricalCovariance):
    """Subclasses set the parameters, and turn `Samples` into a `Solution` in `_solve`."""

    # Whether the solution is the precision, and not the covariance.
    _inverse: ClassVar[bool]
    store_precision = True

    assume_centered: bool
    covariance: str | None
    missing: str
    standardize: bool
    tol: float

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit a table of shape (n, p), or a (p, p) matrix if `covariance="precomputed"`.

        `y` and `groups` serve only a cross-validation splitter that asks for them.
        """
        table = self._table(X, reset=True)
        names = [str(name) for name in getattr(X, "columns", range(table.shape[1]))]
        if self.covariance == "precomputed":
            n = getattr(self, "n_samples", None)
            samples = Samples.of_covariance(table, names, n, self.standardize)
        else:
            keep = usable_rows(table, names, self.missing)
            if not keep.all():
                table = table[keep]
                y, groups = (None if v is None else np.asarray(v)[keep] for v in (y, groups))
            method = self.covariance or "pearson"
            samples = Samples.of_table(table, names, method, self.assume_centered, self.standardize)
        self._store(samples, self._solve(samples, y, groups))
        return self

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of a table, or of a precomputed covariance."""
        check_is_fitted(self)
        S = self._table(X_test, reset=False)
        if self.covariance != "precomputed":
            rows = S[usable_rows(S, self.names_, self.missing)]
            S = input_covariance(rows - self.location_, assume_centered=True)
        return float(log_likelihood(S, self.precision_))

    @property
    def partial_correlation_(self) -> ndarray:
        """−Θᵢⱼ/√(ΘᵢᵢΘⱼⱼ), with ones on the diagonal."""
        check_is_fitted(self)
        return 2 * np.eye(len(self.precision_)) - unit_diagonal(self.precision_)

    @property
    def edges_(self) -> pd.DataFrame:
        """The non-zero pairs, strongest first: `source`, `target`, `value` and `weight`.

        `value` is the entry of the sparse matrix. `weight` is the partial correlation if that is
        a precision, and the correlation if it is a covariance.
        """
        check_is_fitted(self)
        matrix, names = self._sparse_matrix(), np.array(self.names_, object)
        i, j = np.nonzero(np.triu(matrix, 1))
        roots = np.sqrt(np.diag(matrix))
        weight = (-1 if self._inverse else 1) * matrix[i, j] / roots[i] / roots[j]
        columns = {"source": names[i], "target": names[j], "value": matrix[i, j], "weight": weight}
        order = np.argsort(-np.abs(weight), kind="stable")
        return pd.DataFrame({name: column[order] for name, column in columns.items()})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's `locals()` unchanged, as scikit-learn requires."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def _solve(self, samples: Samples, y: Any, groups: Any) -> Solution:
        raise NotImplementedError

    def _sparse_matrix(self) -> ndarray:
        return self.precision_ if self._inverse else self.covariance_

    def _table(self, X: Any, reset: bool) -> ndarray:
        fewest = 2 if reset and self.covariance != "precomputed" else 1
        checks = {"ensure_all_finite": "allow-nan", "ensure_min_samples": fewest}
        return validate_data(self, X, reset=reset, dtype=np.float64, **checks)

    def _store(self, samples: Samples, solution: Solution) -> None:
        units, other = np.outer(samples.scales, samples.scales), _inverted(solution.matrix)
        covariance, precision = (other, solution.matrix)[:: 1 if self._inverse else -1]
        self.covariance_, self.precision_ = covariance * units, precision / units
        self.location_, self.scale_ = samples.location, samples.scales
        self.names_, self.n_samples_ = samples.names, samples.n
        self.solution_, self.gap_, self.n_iter_ = solution, solution.gap, solution.n_iter
        self.costs_ = [record[1:3] for record in solution.history]
        rounded = solution.status is Status.BELOW_ROUNDING and self.costs_[-1][1] <= self.tol
        self.converged_ = solution.converged or (rounded and self.tol >= 1e-15)
        if not self.converged_:
            warnings.warn(solution.shortfall(self.tol), ConvergenceWarning, stacklevel=3)


def unit_diagonal(A: ndarray) -> ndarray:
    """Aᵢⱼ/√(AᵢᵢAⱼⱼ)."""
    roots = np.sqrt(np.diag(A))
    scaled = A / np.outer(roots, roots)
    np.fill_diagonal(scaled, 1)
    return scaled


def _inverted(matrix: ndarray) -> ndarray:
    factor, definite = la.cholesky(torch.from_numpy(matrix))
    if definite:
        return la.symmetrize(torch.cholesky_inverse(factor)).numpy()
    warnings.warn("The estimate is singular, so precision_ is a pseudo-inverse.", stacklevel=4)
    return pinvh(matrix)
