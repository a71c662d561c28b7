"""The estimators with which Wang et al. compare theirs. LOREC is `LorecProblem`."""

import math

import numpy as np
from numpy import ndarray

from lbo.dispatch import solve
from lbo.problems import CovarianceProblem


def adaptive_thresholding(X: ndarray, delta: float = 2.0) -> ndarray:
    """Cai and Liu's estimate from samples X of shape (n, p). It may be indefinite.

    A covariance is kept whole if it exceeds δ·√(θᵤᵥ·log p / n), where θᵤᵥ is the variance of the
    products that it averages. The diagonal is always kept.
    """
    n, p = X.shape
    centred = X - X.mean(0)
    S, squares = centred.T @ centred / n, centred**2
    spread = np.sqrt(np.maximum(squares.T @ squares / n - S**2, 0) * math.log(p) / n)
    return np.where((np.abs(S) >= delta * spread) | np.eye(p, dtype=bool), S, 0.0)


def poet(X: ndarray, factors: int, delta: float = 2.0) -> tuple[ndarray, ndarray]:
    """The low-rank and the sparse part of Fan, Liao and Mincheva's estimate.

    The first is the covariance of the leading principal components of X, of shape (n, p). The
    second is `adaptive_thresholding` of what they leave, and may be indefinite.
    """
    if not 0 <= factors <= min(X.shape):
        raise ValueError(f"factors is {factors}, but it must lie between 0 and {min(X.shape)}.")
    centred = X - X.mean(0)
    directions = np.linalg.svd(centred, full_matrices=False).Vh[:factors]
    common = centred @ directions.T @ directions
    return common.T @ common / len(X), adaptive_thresholding(centred - common, delta)


def weighted_definite(S: ndarray, penalty: float, tol: float = 1e-6) -> ndarray:
    """A positive definite estimate with adaptive ℓ1 weights, after Cui, Leng and Sun.

    It solves `CovarianceProblem` on the correlations r with the weights penalty/|rᵤᵥ|, and then
    restores the variances of S. Cui et al. hold the diagonal at 1 during the solve instead.
    """
    deviations = np.sqrt(np.diag(S))
    if not deviations.all():
        raise ValueError(f"Variable {np.argmin(deviations)} is constant. Remove it.")
    correlations = S / np.outer(deviations, deviations)
    weights = penalty / np.maximum(np.abs(correlations), np.finfo(float).eps)
    np.fill_diagonal(weights, 0)
    estimate = solve(CovarianceProblem(correlations, weights), tol=tol).matrix
    units = deviations / np.sqrt(np.diag(estimate))
    return estimate * np.outer(units, units)
