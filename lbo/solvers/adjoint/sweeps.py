"""The adjoint of one precision on the CPU, by block descent on its columns.

With Z = C V C, the system reads Z X = C V, where Z equals G on the support and V is zero off it.
Column j of that equation fixes column j of V by a solve of the size of its support, and then the
rest of column j of Z. This is block Gauss–Seidel on ½⟨Z, X Z X⟩, so it converges. Each small solve
absorbs the strong factors that slow conjugate gradients: on the real tables of the benchmark suite
it takes 5 to 15 sweeps, where they take 40 to 400 steps.
"""

import math

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from lbo.linalg.blas import padded_width
from lbo.linalg.compiled import as_array, short_slices
from lbo.linalg.rounding import LARGE
from lbo.solvers.adjoint.conjugate_gradients import Outcome
from lbo.solvers.adjoint.sweep_kernels import sweep

# The sweeps give up if so many of them do not halve the residual.
PATIENCE = 300
# Any overshoot below 2 converges. A small one is best while the sweeps gain quickly, so it grows
# only after a sweep that leaves more than `_SLOW` of the residual.
_FIRST_OVERSHOOT, _OVERSHOOT_GROWTH, _LARGEST_OVERSHOOT, _SLOW = 1.25, 0.05, 1.7, 0.85
# Float32 is not tried for a tighter residual than this.
_FLOAT32_FROM = 1e-4
# Smaller entries of C are dropped, since in float32 their products would be slow subnormals.
_NEGLIGIBLE = 1e-18


def sweep_adjoint(X: Tensor, support: Tensor, G: Tensor, tol: float) -> Outcome:
    """V and its relative residual, found in the units that give X a unit diagonal.

    A large matrix runs in float32 if its condition number leaves that rounding below `tol`.
    """
    p = len(X)
    flat = np.flatnonzero(as_array(support))
    rows, columns = np.divmod(flat, p)
    roots = np.sqrt(np.diagonal(as_array(X)))
    units = roots[rows] * roots[columns]
    x, g = as_array(X).take(flat) / units, as_array(G).take(flat) * units
    # The kernel's sums of squares must not overflow or vanish.
    size = np.abs(g).max() or 1.0
    v, residual = np.zeros(len(flat)), math.inf
    for dtype in (np.float32, np.float64) if p >= LARGE else (np.float64,):
        C = _inverse(rows, columns, x.astype(dtype), tol)
        if C is not None:
            v, residual = _descend(rows, columns, x.astype(dtype), C, g / size, tol)
        if residual <= tol:
            break
    halves, V = v * units * (size / 2), np.zeros((p, p))
    V[rows, columns] = halves
    V[columns, rows] += halves
    return Outcome(torch.from_numpy(V), residual)


def _inverse(rows: ndarray, columns: ndarray, x: ndarray, tol: float) -> ndarray | None:
    """In padded rows. None if the matrix is not definite, or too ill-conditioned for float32."""
    p, rounding = rows[-1] + 1, np.finfo(x.dtype).eps
    single = x.dtype == np.float32
    if single and tol < _FLOAT32_FROM:
        return None
    X = np.zeros((p, p), x.dtype)
    X[rows, columns] = x
    factor, failed = torch.linalg.cholesky_ex(torch.from_numpy(X).mT)
    if failed:
        return None
    C = torch.nn.functional.hardshrink(torch.cholesky_inverse(factor).mT, _NEGLIGIBLE)
    # A norm of C is about the condition number, since X has a unit diagonal.
    if single and rounding * float(torch.linalg.vector_norm(C, 1, dim=-1).max()) > tol:
        return None
    return as_array(torch.nn.functional.pad(C, (0, padded_width(p) - p)))


def _descend(
    rows: ndarray, columns: ndarray, x: ndarray, C: ndarray, g: ndarray, tol: float
) -> tuple[ndarray, float]:
    p = len(C)
    # Float32 soon gives way, since what halts it may be its own rounding.
    patience = PATIENCE if x.dtype == np.float64 else PATIENCE // 10
    starts = np.searchsorted(rows, np.arange(p + 1))
    Z, v = np.zeros_like(C), np.zeros_like(x)
    Z[rows, columns] = g
    room = np.empty(np.diff(starts).max() ** 2, x.dtype)
    # Unsigned indices spare the kernel a test for negative ones.
    state = starts, columns.astype(np.uint32), x, C, Z, v, room
    residual, mark, waited, overshoot = math.inf, math.inf, 0, _FIRST_OVERSHOOT
    while residual > tol and waited < patience:
        before = residual
        squares = sum(sweep(*state, overshoot, first, last) for first, last in short_slices(p))
        residual = math.sqrt(squares / np.square(v).sum()) if squares else 0.0
        if residual > _SLOW * before:
            overshoot = min(overshoot + _OVERSHOOT_GROWTH, _LARGEST_OVERSHOOT)
        mark, waited = (residual, 0) if residual < mark / 2 else (mark, waited + 1)
    return v, residual
