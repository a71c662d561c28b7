"""What `GraphicalLasso` and `SparseCovariance` add for tables of very many variables."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.utils.validation import check_is_fitted, validate_data

from lbo.estimators.model import Model
from lbo.estimators.penalised import PenalisedEstimator
from lbo.estimators.samples import DENSE_MATRICES, Samples, column_names, usable_rows
from lbo.estimators.selection import CRITERIA
from lbo.estimators.tiled.model import TiledModel, log_likelihood
from lbo.estimators.tiled.samples import TiledSamples
from lbo.inputs.tiled import SampleCovariance
from lbo.linalg.sparse import scale_in_place
from lbo.linalg.sparse_cholesky import SparseCholesky
from lbo.memory import free_memory
from lbo.problems import TiledProblem
from lbo.problems.memory import has_room
from lbo.solvers import Solution

# The copies of its table that a dense fit holds.
_TABLES = 6
# These settings need a number for every pair.
_DENSE_ONLY = ("weights", "zeros", "reweighting", "tau", "device")
_DENSE_ONLY_SWITCHES = ("ordered", "tune")


def needs_tiles(shape: tuple[int, ...], is_sparse: bool) -> bool:
    """Whether the dense path would be refused for want of memory."""
    n, p = shape
    return not has_room(p, DENSE_MATRICES) or (is_sparse and 8 * _TABLES * n * p > free_memory()[0])


class LargeEstimator(PenalisedEstimator):
    """Takes the sparse path if `sparse` says so, or by itself where the dense one does not fit."""

    sparse: bool | str

    def score(self, X_test: Any, y: Any = None) -> float:
        check_is_fitted(self)
        if not self._is_fitted_sparse:
            return super().score(X_test, y)
        table, _ = self._complete_rows(X_test, self.names_, reset=False)
        S = SampleCovariance.about(table, self.location_, self.scale_)
        return log_likelihood(self.solution_, S, self._inverse) - float(np.log(self.scale_).sum())

    def mahalanobis(self, X: Any) -> ndarray:
        """The squared Mahalanobis distance of each row."""
        if not self._is_fitted_sparse:
            return super().mahalanobis(X)
        centred = self._table(X, reset=False) - self.location_
        return np.sum(centred.T * (self.precision_ @ centred.T), 0)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _is_fitted_sparse(self) -> bool:
        return sparse.issparse(self.solution_.matrix)

    def _table(self, X: Any, reset: bool) -> ndarray:
        return super()._table(X.toarray() if sparse.issparse(X) else X, reset)

    def _samples(self, X: Any, sample_weight: Any, reset: bool) -> Samples:
        if not (self._takes_tiles(X) if reset else self._is_fitted_sparse):
            return super()._samples(X, sample_weight, reset)
        names = column_names(X, np.shape(X)[1])
        table, complete = self._complete_rows(X, names, reset)
        keep, weights = self._weighed(complete, sample_weight)
        if not keep[complete].all():
            table = table[np.flatnonzero(keep[complete])]
        samples = TiledSamples.of_large_table(
            table, names, self.assume_centered, self.standardize, weights
        )
        return samples if keep.all() else replace(samples, kept=keep)

    def _takes_tiles(self, X: Any) -> bool:
        if not (isinstance(self.sparse, bool | np.bool_) or self.sparse == "auto"):
            raise ValueError(f"sparse is {self.sparse!r}. Pass True, False or 'auto'.")
        shape = np.shape(X) if hasattr(X, "shape") else np.asarray(X).shape
        if len(shape) != 2 or not self.sparse:
            return False
        if self.covariance == "precomputed":
            if self.sparse == "auto":
                return False  # S is in memory already, and each solver checks for its own room.
            raise ValueError(
                "The sparse path does not take covariance='precomputed', since it works from the "
                "samples. Pass the table, or leave out sparse=True (lbo fit: --sparse)."
            )
        needed = needs_tiles(shape, sparse.issparse(X))
        if self.sparse == "auto" and not needed:
            return False
        if obstacle := self._obstacle():
            if needed:
                raise ValueError(
                    f"The memory cannot hold a dense fit of {shape[1]} variables, and the sparse "
                    f"path does not take {obstacle}. Leave that out, or keep fewer variables."
                )
            raise ValueError(f"The sparse path does not take {obstacle}. Leave one of them out.")
        return True

    def _obstacle(self) -> str | None:
        given = self.get_params(deep=False)
        for name in _DENSE_ONLY:
            if given.get(name) is not None:
                return name
        for name in _DENSE_ONLY_SWITCHES:
            if given.get(name):
                return name
        if self.covariance not in (None, "pearson"):
            return f"covariance={self.covariance!r}"
        if self._rule not in (None, *CRITERIA):
            return f"the rule {self._rule!r}"
        return "a matrix of penalties" if np.ndim(self._choice) else None

    def _complete_rows(self, X: Any, names: list[str], reset: bool) -> tuple[Any, ndarray]:
        """The table, uncopied if it can be, and a mask of the rows that it kept."""
        checks = {"ensure_all_finite": "allow-nan", "ensure_min_samples": 2 if reset else 1}
        table = validate_data(self, X, reset=reset, accept_sparse=("csr", "csc"), **checks)
        if not np.isnan(table.sum()):
            return table, usable_rows(np.zeros((table.shape[0], 1)), names, self.missing)
        if self.missing == "pairwise" or sparse.issparse(table):
            raise ValueError(
                "Some values are missing, and the sparse path needs complete rows. Fill them in, "
                "or pass a dense table with missing='drop' (lbo fit: --missing drop)."
            )
        keep = usable_rows(table, names, self.missing)
        return table[keep], keep

    def _model(self, samples: Samples) -> Model:
        if not isinstance(samples, TiledSamples):
            return super()._model(samples)
        self._check_tol()
        dense = self._build(samples)
        build: Any = partial(TiledProblem.of, dense.func, **dense.keywords)
        return TiledModel(
            build, self._inverse, self.solver, self._target_gap(samples), self.max_iter
        )

    def _store(self, samples: Samples, solution: Solution) -> None:
        if isinstance(samples, TiledSamples):
            solution = replace(solution, dual=solution.dual.without_samples())
        super()._store(samples, solution)

    def _matrices(self, samples: Samples, solution: Solution) -> tuple[Any, Any]:
        if not isinstance(samples, TiledSamples):
            return super()._matrices(samples, solution)
        units = 1 / samples.scales if self._inverse else samples.scales
        matrix = scale_in_place(solution.matrix.copy(), units)
        return (SparseInverse(matrix), matrix) if self._inverse else (matrix, SparseInverse(matrix))


class SparseInverse(LinearOperator):
    """The inverse of a sparse positive definite matrix. Its first product factorises that."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        super().__init__(np.dtype(float), matrix.shape)
        self.matrix = matrix

    @cached_property
    def _factor(self) -> SparseCholesky:
        factor = SparseCholesky.of(self.matrix)
        if factor is None:
            raise ValueError("The estimate is singular, so it has no inverse. Raise its floor.")
        return factor

    def _matmat(self, B: ndarray) -> ndarray:
        return self._factor.solve(B)

    def _adjoint(self) -> "SparseInverse":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """SuperLU's factors cannot be pickled."""
        return SparseInverse, (self.matrix,)
