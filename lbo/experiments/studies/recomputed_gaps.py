"""Duality gaps in plain NumPy, which share no code with the problems and so can judge them.

Each is infinite for an answer or a dual point that is not feasible.
"""

import numpy as np
from numpy import ndarray

# The share of a matrix's largest eigenvalue, or of a bound, by which rounding may break a limit.
_ROUNDING = 1e-12


def precision(S: ndarray, W: ndarray, X: ndarray, U: ndarray, floor: float | None = None) -> float:
    if not (_in_box(X, U, W) and _within(X, floor or 0.0, np.inf)):
        return np.inf
    objective = np.sum(S * X) - _logdet(X) + _l1(W, X)
    bound = _logdet(S + U) + len(S)
    if floor and np.isfinite(bound):
        # Each eigenvalue d whose inverse is below the floor adds fd − 1 − log fd.
        d = np.maximum(floor * np.linalg.eigvalsh(S + U), 1)
        bound += np.sum(d - 1 - np.log(d))
    return float(objective - bound) / len(S)


def covariance(
    S: ndarray,
    W: ndarray,
    X: ndarray,
    U: ndarray,
    floor: float | None = None,
    ceiling: float = np.inf,
) -> float:
    floor = 1e-5 * np.trace(S) / len(S) if floor is None else floor
    if not (_in_box(X, U, W) and _within(X, floor, ceiling)):
        return np.inf
    d = np.linalg.eigvalsh(S - U)
    bound = np.sum((np.clip(d, floor, ceiling) - d) ** 2) / 2 + np.sum(U * (S - U / 2))
    objective = np.sum((X - S) ** 2) / 2 + _l1(W, X)
    return _relative(objective - bound, objective)


def barrier(S: ndarray, W: ndarray, X: ndarray, U: ndarray, tau: float) -> float:
    if not _in_box(X, U, W):
        return np.inf
    d = np.linalg.eigvalsh(S - U)
    root = (np.abs(d) + np.hypot(d, 2 * np.sqrt(tau))) / 2
    x = np.where(d > 0, root, tau / root)
    bound = np.sum((tau / x) ** 2 / 2 - tau * np.log(x)) + np.sum(U * (S - U / 2))
    misfit = np.sum((X - S) ** 2) / 2 + _l1(W, X)
    return _relative(misfit - tau * _logdet(X) - bound, misfit)


def toeplitz(S: ndarray, W: ndarray, X: ndarray, U: ndarray, bandwidth: int) -> float:
    p = len(S)
    distance = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    if not np.array_equal(X, np.where(distance <= bandwidth, X[0][distance], 0)):
        return np.inf
    for k in range(bandwidth + 1):
        entries = U[distance == k]
        if abs(entries.sum()) > W[distance == k].sum() + _ROUNDING * np.abs(S + U).sum():
            return np.inf
    return float(np.sum(S * X) - _logdet(X) + _l1(W, X) - _logdet(S + U) - p) / p


def lorec(S: ndarray, W: ndarray, L: ndarray, R: ndarray, U: ndarray, rank_penalty: float) -> float:
    W = W - np.diag(np.diag(W))
    if not _in_box(R, U, W) or np.linalg.norm(U, 2) > rank_penalty * (1 + _ROUNDING):
        return np.inf
    penalties = rank_penalty * np.abs(np.linalg.eigvalsh(L)).sum() + _l1(W, R)
    objective = np.sum((L + R - S) ** 2) / 2 + penalties
    return _relative(objective - np.sum(U * (S - U / 2)), objective)


def latent(
    S: ndarray, W: ndarray, L: ndarray, Y: ndarray, U: ndarray, rank_penalty: float
) -> float:
    units = np.sqrt(np.outer(np.diag(S), np.diag(S)))
    lowest = np.linalg.eigvalsh(U)[0] / rank_penalty
    if not (_in_box(Y, U, W) and _within(L * units, 0, np.inf)) or lowest < -1 - _ROUNDING * len(S):
        return np.inf
    objective = np.sum(S * (Y - L)) - _logdet(Y - L) + _l1(W, Y) + rank_penalty * np.trace(L)
    return float(objective - _logdet(S + U)) / len(S) - 1


def joint(
    S: ndarray, W: ndarray, X: ndarray, U: ndarray, coupling: float, kind: str, sizes: ndarray
) -> float:
    K, p = len(S), len(W)
    C, shares = coupling * (1 - np.eye(p)), sizes / sizes.mean()
    rounding = _ROUNDING * (np.abs(U) + np.abs(S)).sum(0)
    if kind == "group":
        shared = np.linalg.norm(X, axis=0)
        excesses = [np.linalg.norm(U - np.clip(U, -W, W), axis=0) - C]
    else:  # No run of groups may take more than its boxes and its links to the others.
        shared = np.abs(np.diff(X, axis=0)).sum(0)
        runs = [(first, end) for first in range(K) for end in range(first + 1, K + 1)]
        excesses = [abs(U[a:b].sum(0)) - (b - a) * W - ((a > 0) + (b < K)) * C for a, b in runs]
    if not (np.array(excesses) <= rounding).all() or not np.array_equal(X, X.swapaxes(1, 2)):
        return np.inf
    gap = np.sum(C * shared)
    for w, A, B, V in zip(shares, S, X, U, strict=True):
        gap += w * (np.sum(A * B) - _logdet(B) - _logdet(A + V / w) - p) + _l1(W, B)
    return float(gap) / (K * p)


def _in_box(X: ndarray, U: ndarray, W: ndarray) -> bool:
    return np.array_equal(X, X.T) and np.array_equal(U, U.T) and bool((np.abs(U) <= W).all())


def _within(X: ndarray, floor: float, ceiling: float) -> bool:
    spectrum = np.linalg.eigvalsh(X)
    slack = _ROUNDING * abs(spectrum[-1])
    return bool(spectrum[0] >= floor - slack and spectrum[-1] <= ceiling + slack)


def _l1(W: ndarray, X: ndarray) -> float:
    return float(np.sum(W[X != 0] * np.abs(X[X != 0])))


def _logdet(A: ndarray) -> float:
    try:
        return float(2 * np.log(np.diag(np.linalg.cholesky(A))).sum())
    except np.linalg.LinAlgError:
        return -np.inf


def _relative(difference: float, scale: float) -> float:
    return float(difference / scale) if scale else 0.0
