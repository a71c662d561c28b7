"""The sparse path of `GraphicalLasso` and `SparseCovariance`: when it is taken, and its results."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lbo.estimators.penalised import PenaltySettings
from lbo.estimators.samples import DENSE_MATRICES, usable_rows
from lbo.estimators.selection import CRITERIA
from lbo.linalg.sparse import scale_in_place
from lbo.linalg.sparse_cholesky import SparseCholesky
from lbo.memory import free_memory
from lbo.problems.memory import has_room

# The sparse tables that are read as they are.
FORMATS = ("csr", "csc")
# The copies of its table that a dense fit holds.
_TABLES = 6
# These settings need a number for every pair.
_DENSE_ONLY = ("weights", "zeros", "reweighting", "tau", "device")
_DENSE_ONLY_SWITCHES = ("ordered", "tune")


def needs_tiles(shape: tuple[int, ...], is_sparse: bool) -> bool:
    """Whether the dense path would be refused for want of memory."""
    n, p = shape
    return not has_room(p, DENSE_MATRICES) or (is_sparse and 8 * _TABLES * n * p > free_memory()[0])


def takes_tiles(estimator: Any, X: Any) -> bool:
    """Whether the estimator's `sparse` asks for the sparse path, or the dense one does not fit."""
    wanted = estimator.sparse
    if not (isinstance(wanted, bool | np.bool_) or wanted == "auto"):
        raise ValueError(f"sparse is {wanted!r}. Pass True, False or 'auto'.")
    shape = np.shape(X) if hasattr(X, "shape") else np.asarray(X).shape
    if len(shape) != 2 or not wanted:
        return False
    if estimator.covariance == "precomputed":
        if wanted == "auto":
            return False  # S is in memory already, and each solver checks for its own room.
        raise ValueError(
            "The sparse path does not take covariance='precomputed', since it works from the "
            "samples. Pass the table, or leave out sparse=True (lbo fit: --sparse)."
        )
    needed = needs_tiles(shape, sparse.issparse(X))
    if wanted == "auto" and not needed:
        return False
    if obstacle := _obstacle(estimator):
        if needed:
            raise ValueError(
                f"The memory cannot hold a dense fit of {shape[1]} variables, and the sparse "
                f"path does not take {obstacle}. Leave that out, or keep fewer variables."
            )
        raise ValueError(f"The sparse path does not take {obstacle}. Leave one of them out.")
    return True


def _obstacle(estimator: Any) -> str | None:
    given, penalty = estimator.get_params(deep=False), PenaltySettings.of(estimator)
    for name in _DENSE_ONLY:
        if given.get(name) is not None:
            return name
    for name in _DENSE_ONLY_SWITCHES:
        if given.get(name):
            return name
    if estimator.covariance not in (None, "pearson"):
        return f"covariance={estimator.covariance!r}"
    if penalty.rule not in (None, "fdr", *CRITERIA):
        return f"the rule {penalty.rule!r}"
    return "a matrix of penalties" if np.ndim(penalty.alpha) else None


def complete_rows(table: Any, names: list[str], policy: str) -> tuple[Any, ndarray]:
    """The table, uncopied if it can be, and a mask of the rows that it kept."""
    if not np.isnan(table.sum()):
        return table, usable_rows(np.zeros((table.shape[0], 1)), names, policy)
    if policy == "pairwise" or sparse.issparse(table):
        raise ValueError(
            "Some values are missing, and the sparse path needs complete rows. Fill them in, "
            "or pass a dense table with missing='drop' (lbo fit: --missing drop)."
        )
    keep = usable_rows(table, names, policy)
    return table[keep], keep


def sparse_matrices(matrix: sparse.csr_array, scales: ndarray, inverse: bool) -> tuple[Any, Any]:
    """The covariance and the precision in the data's units. With `inverse`, `matrix` is Θ."""
    matrix = scale_in_place(matrix.copy(), 1 / scales if inverse else scales)
    return (SparseInverse(matrix), matrix) if inverse else (matrix, SparseInverse(matrix))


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
