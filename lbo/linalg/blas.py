"""SciPy's BLAS and LAPACK, bound once to a solve's arrays, and called in place without the GIL.

A symmetric matrix is the upper triangle of a C-ordered square, which Fortran sees as a lower one.
Its rows may be padded. A thin matrix is a C-ordered (r, p) array, which Fortran sees as p × r.
"""

import ctypes
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from numpy import ndarray

from lbo import threads

Call = Callable[[], None]

# OpenBLAS's threads spin for some hundredths of a second after a call, and take the cores from
# kernels that follow. Up to this size, that costs more than they save on one factorisation.
ONE_THREAD_UP_TO = 2048

_LAPACK = ("potrf", "potri", "geqrf", "orgqr")
# LAPACK's QR is blocked only if it gets this much room for each column.
_WORK_PER_COLUMN = 64
_LINE = 16  # Float32 numbers in a cache line.


def padded_width(p: int) -> int:
    """An odd number of cache lines. Rows that lie a power of two apart would evict each other."""
    return _LINE * (math.ceil(p / _LINE) | 1)


def threads_for(p: int) -> AbstractContextManager[None]:
    """The context for a factorisation between kernels that run on all threads."""
    return threads.blas_limited(1) if p <= ONE_THREAD_UP_TO else nullcontext()


def thin_times_symmetric(V: ndarray, A: ndarray, out: ndarray) -> Call:
    """out ← VA."""
    r, p = V.shape
    return _bind("symm", A, "L", "L", p, r, 1.0, A, A.shape[1], V, p, 0.0, out, p)


def add_symmetric_product(Z: ndarray, V: ndarray, out: ndarray) -> Call:
    """out ← out + ZᵀV + VᵀZ."""
    r, p = V.shape
    return _bind("syr2k", V, "L", "N", p, r, 1.0, Z, p, V, p, 1.0, out, out.shape[1])


def coordinates(P: ndarray, V: ndarray, out: ndarray, subtract: bool = False) -> Call:
    """out ← PVᵀ, or out − PVᵀ. P may be a stack of thin matrices."""
    r, p = V.shape
    factor, kept = (-1.0, 1.0) if subtract else (1.0, 0.0)
    return _bind("gemm", V, "T", "N", r, P.size // p, p, factor, V, p, P, p, kept, out, r)


def add_combinations(K: ndarray, V: ndarray, out: ndarray, factor: float) -> Call:
    """out ← out + factor·KV. K may be a stack of r × r matrices."""
    r, p = V.shape
    return _bind("gemm", V, "N", "N", p, K.size // r, r, factor, V, p, K, r, 1.0, out, p)


class Inversion:
    """Overwrites a symmetric matrix with its inverse, in two parts, so that a trial may stop."""

    def __init__(self, A: ndarray) -> None:
        self._pivots, self._status = A.diagonal(), np.zeros(1, np.intc)
        self._factorize = _bind("potrf", A, "L", len(A), A, A.shape[1], self._status)
        self.finish = _bind("potri", A, "L", len(A), A, A.shape[1], self._status)

    def logdet(self) -> float:
        """Leave the Cholesky factor in A. Returns −∞ if A is not positive definite."""
        self._factorize()
        if self._status[0] or not self._pivots.min() > 0:  # OpenBLAS lets a NaN through.
            return -np.inf
        return 2 * float(np.log(self._pivots, dtype=np.float64).sum())


class Orthonormalization:
    """Overwrites a thin matrix with orthonormal rows, the first k of which span its first k."""

    def __init__(self, V: ndarray) -> None:
        r, p = V.shape
        reflectors, work = np.empty(r, V.dtype), np.empty(_WORK_PER_COLUMN * r, V.dtype)
        rest = (V, p, reflectors, work, len(work), np.zeros(1, np.intc))
        self._pivots = V.diagonal()
        self._factorize = _bind("geqrf", V, p, r, *rest)
        self._expand = _bind("orgqr", V, p, r, r, *rest)

    def __call__(self) -> ndarray:
        """Returns each row's length, apart from what lay along the rows before it."""
        self._factorize()
        lengths = np.abs(self._pivots, dtype=np.float64)
        self._expand()
        return lengths


def _bind(name: str, like: ndarray, *arguments: Any) -> Call:
    single = like.dtype == np.float32
    real = ctypes.c_float if single else ctypes.c_double

    def pointer(value: Any) -> Any:
        if isinstance(value, ndarray):
            # This refuses an array that is not contiguous, and keeps it alive.
            return ctypes.byref(ctypes.c_char.from_buffer(value.data))
        if isinstance(value, str):
            return value.encode()
        return ctypes.byref(real(value) if isinstance(value, float) else ctypes.c_int(value))

    return partial(_routine(name, single), *map(pointer, arguments))


@cache
def _routine(name: str, single: bool) -> Any:
    library = "scipy.linalg.cython_lapack" if name in _LAPACK else "scipy.linalg.cython_blas"
    address = get_cython_function_address(library, ("s" if single else "d") + name)
    return ctypes.CFUNCTYPE(None)(address)
