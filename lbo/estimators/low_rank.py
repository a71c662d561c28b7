"""The covariance estimate with a few common factors and a sparse remainder."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy import ndarray

from lbo.dispatch import solve_quietly
from lbo.estimators import low_rank_tuning as tuning
from lbo.estimators.base import MatrixEstimator
from lbo.estimators.model import on_host
from lbo.estimators.samples import Samples
from lbo.estimators.selection import splits
from lbo.estimators.selection.advice import advice
from lbo.estimators.selection.search import progress
from lbo.inputs.moments import effective_rows
from lbo.problems.low_rank import checked_exponent
from lbo.solvers import LowRankSolution, Solution
from lbo.wording import warn


class LowRankSparseCovariance(MatrixEstimator):
    """Σ = L + R, with Lq penalties on the eigenvalues of L ⪰ 0 and the entries of R ≻ 0.

    This is `LowRankSparseProblem` with adaptive weights. It is not convex: the answer is a
    stationary point, `gap_` is None, and `residual_` says how nearly stationary it is.

    Parameters and attributes not listed here are those of `GraphicalLassoCV`. Cross-validation
    scores the squared Frobenius distance to the held-out covariance.

    Parameters
    ----------
    alpha : float or "cv"
        An entry of R must exceed about alpha·√(σᵤᵤσᵥᵥ·log p / n), where σᵤᵤ is the variance
        that the factors leave.
    rank_threshold : float or "cv"
        An eigenvalue must exceed this to join L. Infinity allows no factor.
    q : float
        The exponent, strictly between 0 and 1.
    weighting : {"cutoff", "penalty"}
        What is proportional to that scale: each entry's cutoff, or its weight, as in Wang et al.
    tol : float
        The stationarity residual at which to stop.

    Attributes
    ----------
    low_rank_, sparse_ : array of shape (p, p)
        L and R, whose sum is `covariance_`. `edges_` lists the pairs of R.
    rank_ : int
    residual_ : float
    alpha_, rank_threshold_ : float
        As given or chosen.
    cv_results_ : dict of arrays
        `alphas`, `rank_thresholds` and `mean_test_score` of the pairs that were tried.
    """

    _inverse = False

    def __init__(
        self,
        alpha: float | str = "cv",
        rank_threshold: float | str = "cv",
        *,
        q: float = 0.5,
        weighting: str = "cutoff",
        cv: Any = None,
        covariance: str | None = None,
        standardize: bool = False,
        assume_centered: bool = False,
        missing: str = "error",
        n_samples: int | None = None,
        tol: float = 1e-5,
        max_iter: int | None = None,
        verbose: bool = False,
        device: Any = None,
    ) -> None:
        self._keep(locals())

    def _solve(self, samples: Samples, y: Any, groups: Any) -> Solution:
        if self.weighting not in tuning.WEIGHTINGS:
            raise ValueError(f"weighting is {self.weighting!r}. Choose cutoff or penalty.")
        whole = self._penalties(samples.S, samples.size("The adaptive penalty"))
        alphas = _grid("alpha", self.alpha, tuning.ALPHAS)
        thresholds = _grid("rank_threshold", self.rank_threshold, whole.rank_thresholds())
        self.alpha_, self.rank_threshold_ = alphas[0], thresholds[0]
        if len(alphas) * len(thresholds) > 1:
            self._cross_validate(samples, splits(self.cv, samples, y, groups), alphas, thresholds)
        elif self.cv is not None:
            warn("cv has no effect: both penalties are given. Leave it out.")
        problem = whole.problem(self.alpha_, self.rank_threshold_)
        solution = on_host(solve_quietly(problem, "sau", self.tol, self.max_iter))
        assert isinstance(solution, LowRankSolution)
        units = np.outer(samples.scales, samples.scales)
        self.low_rank_, self.sparse_ = solution.low_rank * units, solution.sparse * units
        self.rank_, self.residual_ = solution.rank, solution.residual
        if (
            len(alphas) > 1
            and not self.rank_
            and (warning := advice("cv", self.alpha_, self.sparse_, samples))
        ):
            warn(warning)
        return solution

    def _cross_validate(self, samples: Samples, rows: Any, alphas: Any, thresholds: Any) -> None:
        folds = []
        for training, test in rows:
            S, held_out = samples.fold(training, test)
            weights = None if samples.weights is None else samples.weights[training]
            folds.append((self._penalties(S, effective_rows(len(training), weights)), held_out))
        with progress("Choosing the penalties", self.verbose) as tick:

            def loss(alpha: float, threshold: float) -> float:
                tick(f"alpha {alpha:.3g}, rank threshold {threshold:.3g}")
                return tuning.held_out_loss(folds, alpha, threshold)

            losses = tuning.search(loss, alphas, thresholds)
        self.alpha_, self.rank_threshold_ = next(iter(losses))
        self.cv_results_ = {
            "alphas": np.array([alpha for alpha, _ in losses]),
            "rank_thresholds": np.array([threshold for _, threshold in losses]),
            "mean_test_score": -np.array(list(losses.values())),
        }

    def _penalties(self, S: ndarray, n: float) -> tuning.AdaptivePenalties:
        return tuning.AdaptivePenalties(
            S, n, checked_exponent(self.q), self.weighting, self._device()
        )

    def _sparse_matrix(self) -> ndarray:
        return self.sparse_


def _grid(name: str, value: Any, default: tuple[float, ...]) -> tuple[float, ...]:
    if isinstance(value, str) and value == "cv":
        return default
    if not (isinstance(value, Real) and 0 <= float(value) <= math.inf):
        raise ValueError(f"{name} is {value!r}. Pass a number that is not negative, or 'cv'.")
    return (float(value),)
