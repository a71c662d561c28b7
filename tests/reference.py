"""Answers and gaps that share no code with lbo."""

import cvxpy as cp
import numpy as np


def weights(S, penalty):
    if np.ndim(penalty):
        return np.asarray(penalty, float)
    return np.where(np.eye(len(S), dtype=bool), 0.0, penalty)


def correlation(p, n, seed=0, strength=0.8):
    """A sample correlation matrix of strongly dependent variables; singular if n <= p."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = strength * X[:, j - 1] + np.sqrt(1 - strength**2) * X[:, j]
    return np.atleast_2d(np.corrcoef(X, rowvar=False))


def _l1(W, X):
    return np.sum(W[X != 0] * np.abs(X[X != 0]))


def _check_pair(W, solution):
    X, U = np.asarray(solution.matrix), np.asarray(solution.dual)
    assert np.array_equal(X, X.T)
    assert np.array_equal(U, U.T)
    assert (np.abs(U) <= W).all()
    return X, U


def precision_gap(S, penalty, solution):
    W = weights(S, penalty)
    X, U = _check_pair(W, solution)
    logdets = sum(2 * np.log(np.diag(np.linalg.cholesky(A))).sum() for A in (X, S + U))
    return (np.vdot(S, X) + _l1(W, X) - logdets) / len(S) - 1


def covariance_gap(S, penalty, solution, floor=None, ceiling=np.inf):
    """The objective less the Lagrangian at its minimiser, over the objective."""
    W = weights(S, penalty)
    floor = 1e-5 * np.trace(S) / len(S) if floor is None else floor
    X, U = _check_pair(W, solution)
    spectrum = np.linalg.eigvalsh(X)
    slack = 1e-12 * spectrum[-1]
    assert floor - slack <= spectrum[0] <= spectrum[-1] <= ceiling + slack
    d, Q = np.linalg.eigh(S - U)
    Z = Q * np.clip(d, floor, ceiling) @ Q.T
    objective = np.sum((X - S) ** 2) / 2 + _l1(W, X)
    return (objective - np.sum((Z - S) ** 2) / 2 - np.vdot(U, Z)) / objective


def _minimise(X, smooth, W, floor, ceiling):
    forced = np.isinf(W)
    identity = np.eye(len(W))
    constraints = [X[forced] == 0] if forced.any() else []
    constraints += [] if floor is None else [X >> floor * identity]
    constraints += [] if ceiling is None else [X << ceiling * identity]
    penalty = cp.sum(cp.multiply(np.where(forced, 0, W), cp.abs(X)))
    program = cp.Problem(cp.Minimize(smooth + penalty), constraints)
    program.solve(solver=cp.SCS, eps=1e-9, max_iters=200_000)
    return X.value, program.value


def cvxpy_covariance(S, penalty, floor, ceiling=None):
    """The minimiser and the minimum."""
    X = cp.Variable(S.shape, symmetric=True)
    return _minimise(X, cp.sum_squares(X - S) / 2, weights(S, penalty), floor, ceiling)


def cvxpy_precision(S, penalty, floor=None):
    """The minimiser and the minimum."""
    X = cp.Variable(S.shape, symmetric=True)
    return _minimise(X, cp.trace(S @ X) - cp.log_det(X), weights(S, penalty), floor, None)
