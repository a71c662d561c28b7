"""Answers and gaps of the latent and joint problems that share no code with lbo."""

import cvxpy as cp
import numpy as np

from tests.reference import correlation, weights


def stack(p, n, groups=3, seed=0):
    """Related groups whose variables differ in scale from group to group."""
    scales = np.random.default_rng(seed).uniform(0.7, 1.4, (groups, p))
    return np.array([correlation(p, n, seed + k) * np.outer(d, d) for k, d in enumerate(scales)])


def with_factors(p, n, seed=0):
    """The correlations of a chain that two hidden factors drive."""
    B = np.random.default_rng(seed).standard_normal((p, 2))
    S = correlation(p, n, seed, 0.5) + B @ B.T / 2
    return S / np.sqrt(np.outer(np.diag(S), np.diag(S)))


def _lasso(W, X):
    forced = np.isinf(W)
    return cp.sum(cp.multiply(np.where(forced, 0, W), cp.abs(X))), cp.multiply(forced, X) == 0


def cvxpy_latent(S, penalty, mu):
    """The sparse part, the low-rank part and the minimum."""
    X, L = cp.Variable(S.shape, symmetric=True), cp.Variable(S.shape, PSD=True)
    lasso, zeros = _lasso(weights(S, penalty), X)
    objective = cp.trace(S @ (X - L)) - cp.log_det(X - L) + lasso + mu * cp.trace(L)
    value = cp.Problem(cp.Minimize(objective), [zeros]).solve(cp.CLARABEL)
    return X.value, L.value, value


def cvxpy_joint(S, penalty, coupling, kind, sizes=None):
    """The minimiser and the minimum."""
    shares = np.ones(len(S)) if sizes is None else np.array(sizes) / np.mean(sizes)
    Xs = [cp.Variable(S[0].shape, symmetric=True) for _ in S]
    lassos, zeros = zip(*(_lasso(weights(S[0], penalty), X) for X in Xs), strict=True)
    fits = [w * (cp.trace(A @ X) - cp.log_det(X)) for w, A, X in zip(shares, S, Xs, strict=True)]
    entries = cp.vstack([cp.vec(cp.multiply(weights(S[0], coupling), X), "C") for X in Xs])
    shared = cp.norm(entries, 2, axis=0) if kind == "group" else cp.abs(entries[1:] - entries[:-1])
    program = cp.Problem(cp.Minimize(sum(fits) + sum(lassos) + cp.sum(shared)), list(zeros))
    value = program.solve(cp.CLARABEL)
    return np.array([X.value for X in Xs]), value


def _logdet(A):
    return 2 * np.log(np.diagonal(np.linalg.cholesky(A), 0, -2, -1)).sum()


def latent_gap(S, penalty, mu, solution):
    W, X, L, U = weights(S, penalty), solution.sparse, solution.low_rank, solution.dual
    assert all(np.array_equal(A, A.T) for A in (X, L, U))
    assert np.array_equal(solution.matrix, X - L)
    assert (np.abs(U) <= W * (1 + 1e-12)).all()
    assert np.linalg.eigvalsh(U)[0] >= -mu * (1 + 1e-10)
    assert np.linalg.eigvalsh(L)[0] >= -1e-12 * np.abs(X).max()
    penalties = np.sum(W[X != 0] * np.abs(X[X != 0])) + mu * np.trace(L)
    return (np.vdot(S, X - L) - _logdet(X - L) + penalties - _logdet(S + U)) / len(S) - 1


def joint_gap(S, penalty, coupling, kind, solution):
    W, C, X, U = weights(S[0], penalty), weights(S[0], coupling), solution.matrix, solution.dual
    assert all(np.array_equal(A, A.transpose(0, 2, 1)) for A in (X, U))
    rounding = 1e-12 * np.abs(S).max()
    if kind == "group":
        shared = np.linalg.norm(X, axis=0)
        assert (np.linalg.norm(U - np.clip(U, -W, W), axis=0) <= C + rounding).all()
    else:
        shared = np.abs(np.diff(X, axis=0)).sum(0)
        for first in range(len(S)):  # No run of groups may take more than its box and two links.
            for last in range(first + 1, len(S) + 1):
                room = (last - first) * W + ((first > 0) + (last < len(S))) * C
                assert (np.abs(U[first:last].sum(0)) <= room + rounding).all()
    primal = np.vdot(S, X) - _logdet(X) + np.sum(W * np.abs(X)) + np.sum(C * shared)
    return (primal - _logdet(S + U)) / (len(S) * S.shape[1]) - 1
