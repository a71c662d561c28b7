"""The positive definite sparse covariance estimate, by a floor or by a logarithmic barrier."""

from functools import partial
from typing import Any

from lbo.estimators.penalised import PenalisedEstimator
from lbo.estimators.samples import Samples
from lbo.problems import BarrierProblem, CovarianceProblem


class _Covariance(PenalisedEstimator):
    _inverse = False
    floor: float | None
    ceiling: float | None
    tau: float | None

    def _build(self, samples: Samples) -> Any:
        if self.tau is None:
            return partial(CovarianceProblem, floor=self.floor, ceiling=self.ceiling)
        if self.floor is not None or self.ceiling is not None:
            raise ValueError("A barrier takes no floor or ceiling. Pass tau, or those, not both.")
        return partial(BarrierProblem, tau=self.tau)


class SparseCovariance(_Covariance):
    """A sparse covariance matrix: minimise ½‖Σ − S‖² + ‖W∘Σ‖₁ over floor·I ⪯ Σ ⪯ ceiling·I.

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

    The other parameters, and the attributes, are those of `GraphicalLasso`. Here `covariance_`
    has the exact zeros.
    """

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
    ) -> None:
        self._keep(locals())


class SparseCovarianceCV(_Covariance):
    """`SparseCovariance` with its penalty chosen as in `GraphicalLassoCV`.

    Cross-validation scores a fit by minus its squared Frobenius distance to the held-out
    covariance. The parameters and attributes are those of these two classes.
    """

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
    ) -> None:
        self._keep(locals())
