"""The positive definite sparse covariance estimate, by a floor or by a logarithmic barrier."""

import math
from functools import partial
from typing import Any

import torch
from scipy import sparse

from lbo import linalg as la
from lbo.estimators.base import MatrixEstimator
from lbo.estimators.penalised import PenalisedFit
from lbo.estimators.samples import Samples
from lbo.inputs.moments import unit_diagonal
from lbo.linalg.sparse_cholesky import is_definite
from lbo.problems import BarrierProblem, CovarianceProblem
from lbo.solvers import Solution
from lbo.wording import warn

# With no eigenvalue below this share of the mean variance, the inverse can be used.
_USABLE = 0.01
RESTS_ON_FLOOR = (
    "The covariance has eigenvalues at or near its floor, so its inverse says little of the "
    "data. For portfolio weights or distances, raise floor to about a tenth of the mean variance, "
    "or use the precision or the low-rank model."
)


class _CovarianceFit(PenalisedFit):
    """The fit of both estimators below. It also gives them `rests_on_floor_`."""

    def solve(self, y: Any, groups: Any) -> Solution:
        solution = super().solve(y, groups)
        self.estimator.rests_on_floor_ = self._rests_on_floor(solution.matrix)
        return solution

    def _rests_on_floor(self, matrix: Any) -> bool:
        estimator, samples = self.estimator, self.samples
        variance = float(samples.variances.mean())
        if estimator.tau is None:
            floor = float(CovarianceProblem([[variance]], 0.0, estimator.floor).floor or 0)
        else:
            floor = math.sqrt(estimator.tau) / 2  # The barrier lifts an eigenvalue of 0 to √tau.
        if floor >= _USABLE * variance:
            return False
        # If S is singular, a small penalty leaves eigenvalues just above the floor, by chance.
        singular = samples.n is not None and samples.n <= matrix.shape[0]
        return not _clears(matrix, 2 * floor) or (
            singular and not _clears(unit_diagonal(matrix), _USABLE)
        )


def _covariance_fit(estimator: Any, samples: Samples) -> PenalisedFit:
    build: partial[Any]
    if estimator.tau is None:
        build = partial(CovarianceProblem, floor=estimator.floor, ceiling=estimator.ceiling)
    elif estimator.floor is None and estimator.ceiling is None:
        build = partial(BarrierProblem, tau=estimator.tau)
    else:
        raise ValueError("A barrier takes no floor or ceiling. Pass tau, or those, not both.")
    return _CovarianceFit(estimator, samples, build, estimator._checked_tol())


def _clears(A: Any, level: float) -> bool:
    if sparse.issparse(A):
        return is_definite(A, level)
    return bool(la.clears(torch.from_numpy(A), torch.tensor(level, dtype=torch.float64)))


def _get_precision(estimator: Any) -> Any:
    """The inverse of `covariance_`. Using it draws a warning if `rests_on_floor_`."""
    if "precision_" not in vars(estimator):
        raise AttributeError(f"{type(estimator).__name__} has no precision_ before it is fitted.")
    if estimator.rests_on_floor_:
        warn(RESTS_ON_FLOOR)
    return vars(estimator)["precision_"]


def _set_precision(estimator: Any, matrix: Any) -> None:
    vars(estimator)["precision_"] = matrix


class SparseCovariance(MatrixEstimator):
    """A sparse covariance matrix: minimise ½‖Σ − S‖² + ‖W∘Σ‖₁ over floor·I ⪯ Σ ⪯ ceiling·I.

    Parameters and attributes not listed here are those of `GraphicalLasso`. Here `covariance_` has
    the exact zeros, and `rests_on_floor_` says whether a low floor decides its inverse.

    Parameters
    ----------
    alpha : float, array of shape (p, p), or str
        The penalty on off-diagonal entries. "cv", "ebic" and "stars" choose it as
        `SparseCovarianceCV` does. "learned", or the path of trained weights, predicts W.
    floor, ceiling : float, optional
        Limits on the eigenvalues, on the scale at which the problem is solved. By default 1e-5
        times the mean variance, and none. Raise the floor if `precision_` is to be used.
    tau : float, optional
        Replace the limits by the barrier −tau·log det Σ.
    tol : float
        The relative duality gap at which to stop.
    """

    _inverse = False
    _penalised_fit = _covariance_fit
    precision_ = property(_get_precision, _set_precision)
    rests_on_floor_ = False

    def __init__(
        self,
        alpha: Any = 0.1,
        *,
        floor: float | None = None,
        ceiling: float | None = None,
        tau: float | None = None,
        covariance: str | None = None,
        standardize: bool = False,
        assume_centered: bool = False,
        missing: str = "error",
        weights: Any = None,
        zeros: Any = None,
        reweighting: str | None = None,
        n_samples: int | None = None,
        solver: Any = "auto",
        tol: float = 1e-7,
        max_iter: int | None = None,
        verbose: bool = False,
        device: Any = None,
        ordered: bool = False,
        tune: bool = False,
        cv: Any = None,
        sparse: bool | str = "auto",
    ) -> None:
        self._keep(locals())


class SparseCovarianceCV(MatrixEstimator):
    """`SparseCovariance` with its penalty chosen as in `GraphicalLassoCV`.

    Cross-validation scores a fit by minus its squared Frobenius distance to the held-out
    covariance. The parameters and attributes are those of these two classes.
    """

    _inverse = False
    _penalised_fit = _covariance_fit
    precision_ = property(_get_precision, _set_precision)
    rests_on_floor_ = False

    def __init__(
        self,
        *,
        alphas: Any = 4,
        n_refinements: int = 4,
        cv: Any = None,
        n_jobs: int | None = None,
        criterion: str = "cv",
        gamma: float = 0.5,
        instability: float = 0.05,
        random_state: Any = 0,
        floor: float | None = None,
        ceiling: float | None = None,
        tau: float | None = None,
        covariance: str | None = None,
        standardize: bool = False,
        assume_centered: bool = False,
        missing: str = "error",
        weights: Any = None,
        zeros: Any = None,
        reweighting: str | None = None,
        n_samples: int | None = None,
        solver: Any = "auto",
        tol: float = 1e-7,
        max_iter: int | None = None,
        verbose: bool = False,
        device: Any = None,
        sparse: bool | str = "auto",
    ) -> None:
        self._keep(locals())
