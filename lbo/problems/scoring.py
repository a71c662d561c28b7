"""The graphical lasso's objective and dual value on the CPU, by compiled passes."""

from functools import partial

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from lbo.linalg import blas
from lbo.linalg.compiled import as_array, as_rows, kernel, subroutine
from lbo.linalg.elimination import sparse_first_logdet
from lbo.linalg.rows import small_logdet
from lbo.linalg.team import in_parts, together

# From this size on, LAPACK's blocked factorisation is the faster one.
_LAPACK_FROM = 128
# An infinite weight on a zero entry costs nothing.
_LARGEST = float(np.finfo(np.float64).max)


def lasso_values(S: Tensor, W: Tensor, X: Tensor, U: Tensor) -> tuple[Tensor, Tensor] | None:
    """tr(SX) − log det X + ‖W∘X‖₁ and log det(S + U) + p, or None if some |U| exceeds W."""
    p = S.shape[-1]
    s, x, u = (as_array(A).reshape(-1, p, p) for A in (S, X, U))
    w, values = as_rows(W).reshape(-1, p, p), np.empty((2, len(s)))
    if p < _LAPACK_FROM:
        in_parts(partial(_score_members, s, w, x, u, values), len(s), p * p * (1 + p / 16))
    else:
        for m in range(len(s)):
            values[:, m] = _score_large(s[m], w[m % len(w)], x[m], u[m])
    if np.isnan(values[1]).any():
        return None
    objective, bound = (torch.from_numpy(row.reshape(S.shape[:-2])) for row in values)
    return objective, bound


def _score_large(S: ndarray, W: ndarray, X: ndarray, U: ndarray) -> list[float]:
    p = len(S)

    def objective() -> float:
        return _all_but_logdet(S, W, X) - sparse_first_logdet(X)

    def bound() -> float:
        work = np.empty((p, blas.padded_width(p)))
        return blas.Inversion(work).logdet() + p if _covariance(S, W, U, work) else np.nan

    if p > blas.ONE_THREAD_UP_TO:
        return [objective(), bound()]  # In turn, they need the memory of one matrix only.
    with blas.threads_for(p):
        return together(objective, bound)


@subroutine
def score_small(S: ndarray, W: ndarray, X: ndarray, U: ndarray) -> tuple[float, float]:
    """The objective and the dual value of one matrix. The latter is NaN if U is outside the box."""
    p = len(S)
    work = X.copy()
    objective = _all_but_logdet(S, W, X) - small_logdet(work)
    return objective, small_logdet(work) + p if _covariance(S, W, U, work) else np.nan


@kernel
def _score_members(
    S: ndarray, W: ndarray, X: ndarray, U: ndarray, values: ndarray, first: int, last: int
) -> None:
    for m in range(first, last):
        values[0, m], values[1, m] = score_small(S[m], W[m % len(W)], X[m], U[m])


@kernel
def _all_but_logdet(S: ndarray, W: ndarray, X: ndarray) -> float:
    p, total = len(S), 0.0
    for i in range(p):
        row = 0.0
        for j in range(p):
            row += S[i, j] * X[i, j] + min(W[i, j], _LARGEST) * abs(X[i, j])
        total += row
    return total


@kernel
def _covariance(S: ndarray, W: ndarray, U: ndarray, work: ndarray) -> bool:
    """Put the upper triangle of S + U into `work`, and return whether |U| ≤ W."""
    p, inside = len(S), 0
    for i in range(p):
        for j in range(p):
            inside += abs(U[i, j]) <= W[i, j]
        for j in range(np.uintp(i), np.uintp(p)):
            work[i, j] = S[i, j] + U[i, j]
    return inside == p * p
