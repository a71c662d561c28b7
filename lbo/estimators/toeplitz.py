"""The banded Toeplitz precision estimate, for variables that are ordered in time or space."""

from functools import partial
from typing import Any

from lbo.estimators.base import MatrixEstimator
from lbo.estimators.penalised import PenalisedFit
from lbo.estimators.samples import Samples
from lbo.problems import ToeplitzProblem
from lbo.solvers import Solution


class ToeplitzPrecision(MatrixEstimator):
    """Minimise tr(SΘ) − log det Θ + alpha·‖x‖₁, where Θᵢⱼ = x[|i − j|] within the bandwidth.

    Parameters and attributes not listed here are those of `GraphicalLassoCV`.

    Parameters
    ----------
    alpha : float, array of shape (bandwidth + 1,), or "cv"
        The penalty of `ToeplitzProblem`. By default the best in held-out log-likelihood.
    bandwidth : int, optional
        By default a fifth of the number of variables, as in Jia et al., and at least 1.
    tol : float
        The relative duality gap at which to stop.

    Attributes
    ----------
    coefficients_ : array of shape (bandwidth + 1,)
        x, in the units `scale_`. With `standardize`, only the standardised Θ is Toeplitz.
    """

    _inverse = True
    alpha: Any
    bandwidth: int | None

    def __init__(
        self,
        alpha: Any = "cv",
        bandwidth: int | None = None,
        *,
        alphas: Any = 4,
        cv: Any = None,
        n_jobs: int | None = None,
        covariance: str | None = None,
        standardize: bool = False,
        assume_centered: bool = False,
        missing: str = "error",
        solver: Any = "auto",
        tol: float = 1e-8,
        max_iter: int | None = None,
        verbose: bool = False,
        device: Any = None,
    ) -> None:
        self._keep(locals())

    def _penalised_fit(self, samples: Samples) -> PenalisedFit:
        p = len(samples.S)
        self.bandwidth_ = min(max(p // 5, 1), p - 1) if self.bandwidth is None else self.bandwidth
        build = partial(ToeplitzProblem, bandwidth=self.bandwidth_)
        return PenalisedFit(self, samples, build, self._checked_tol(), rules=("cv",))

    def _solve(self, samples: Samples, y: Any, groups: Any) -> Solution:
        if isinstance(self.alpha, str) and self.alpha != "cv":
            raise ValueError(f"alpha is {self.alpha!r}. A Toeplitz model takes a number or 'cv'.")
        solution = super()._solve(samples, y, groups)
        self.coefficients_ = solution.matrix[0, : self.bandwidth_ + 1].copy()
        return solution
